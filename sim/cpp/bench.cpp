#include "bench.h"

#include "Vpf_card128.h"
#include "Vpf_card256.h"
#include "Vpf_card64.h"
#include "Vpf_icebreaker.h"
#include "Vpf_sim.h"
#include "Vpf_tiny.h"
#include "Vpf_ulx3s.h"
#include "fittings.h"
#include "instance.h"
#include "waveform.h"

namespace forefetch {
namespace {

// No register access takes anything like this many cycles, at any rate of stalls.
constexpr int kRegisterPatience = 100000;
constexpr int kResetCycles = 2;

template <class Model, template <class> class Fittings>
class ModelBench final : public Bench, Instance<Model> {
  using Instance<Model>::context_;
  using Instance<Model>::enter;
  using Instance<Model>::model_;

 public:
  explicit ModelBench(const Wiring& wiring)
      : Instance<Model>(wiring.seed, !wiring.waveform.empty()),
        chance_(wiring.seed, wiring.stall_percent),
        memory_(wiring.bus_address, wiring.memory_bytes),
        host_(PF_AXI_WIRES((*model_), m), memory_, wiring.bus_latency),
        fittings_(*model_, wiring),
        half_period_(wiring.cycle_picoseconds / 2) {
    if (!wiring.waveform.empty()) {
      waveform_ = std::make_unique<Waveform>(*model_, std::string(wiring.waveform));
    }
    power_up();
  }

  ~ModelBench() override {
    enter();
    waveform_.reset();
  }

  uint32_t read_register(uint8_t offset) override {
    enter();
    Model& m = *model_;
    m.s_araddr_i = offset;
    bool asked = false;
    for (int i = 0; i < kRegisterPatience; ++i) {
      m.s_arvalid_i = !asked && (m.s_arvalid_i || !chance_.stall());
      m.s_rready_i = !chance_.stall();
      settle();
      asked = asked || (m.s_arvalid_i && m.s_arready_o);
      const bool answered = m.s_rvalid_o && m.s_rready_i;
      const uint32_t value = m.s_rdata_o;
      clock();
      if (answered) {
        m.s_arvalid_i = 0;
        return value;
      }
    }
    throw std::runtime_error("timed out: a register read was not answered");
  }

  void write_register(uint8_t offset, uint32_t value) override {
    enter();
    Model& m = *model_;
    m.s_awaddr_i = offset;
    m.s_wdata_i = value;
    m.s_wstrb_i = 0xF;
    bool addressed = false, sent = false;
    for (int i = 0; i < kRegisterPatience; ++i) {
      m.s_awvalid_i = !addressed && (m.s_awvalid_i || !chance_.stall());
      m.s_wvalid_i = !sent && (m.s_wvalid_i || !chance_.stall());
      m.s_bready_i = !chance_.stall();
      settle();
      addressed = addressed || (m.s_awvalid_i && m.s_awready_o);
      sent = sent || (m.s_wvalid_i && m.s_wready_o);
      const bool answered = m.s_bvalid_o && m.s_bready_i;
      clock();
      if (answered) {
        m.s_awvalid_i = m.s_wvalid_i = 0;
        return;
      }
    }
    throw std::runtime_error("timed out: a register write was not answered");
  }

  bool run(uint64_t cycles) override {
    enter();
    for (uint64_t i = 0; !fittings_.take_interrupt(); ++i) {
      if (i == cycles) return false;
      settle();
      clock();
    }
    return true;
  }

  uint64_t cycles() const override { return cycles_; }
  rust::Slice<uint8_t> memory() override { return {memory_.data(), memory_.size()}; }
  size_t sram_bytes() const override { return fittings_.payload_bytes(); }
  void freeze_bus(bool frozen) override { host_.freeze(frozen); }

  void fail_bus(bool of_card, uint64_t first, uint64_t stop, uint8_t response) override {
    (of_card ? fittings_.memory() : memory_).fail(first, stop, static_cast<Response>(response));
  }

  void map(uint64_t address, uint8_t* bytes, size_t size) override {
    memory_.map(address, bytes, size);
  }

  void unmap(uint64_t address, uint64_t size) override { memory_.unmap(address, size); }

 private:
  // The outputs mean nothing until the reset has taken effect, so no model looks at them.
  void power_up() {
    Model& m = *model_;
    m.rst_ni = m.s_awvalid_i = m.s_wvalid_i = m.s_arvalid_i = 0;
    for (int i = 0; i < kResetCycles; ++i) {
      settle();
      edge(1);
    }
    context_.assertOn(true);
    m.rst_ni = 1;
    host_.drive(cycles_, chance_);
  }

  void edge(uint8_t level) {
    model_->clk_i = level;
    model_->eval();
    if (waveform_) waveform_->dump(context_.time());
    context_.timeInc(half_period_);
  }

  // The first half of a cycle: outputs follow the new inputs.
  void settle() { edge(0); }

  // The second half: every party takes what it sees, and then changes its outputs.
  void clock() {
    host_.sample(cycles_, chance_);
    fittings_.sample(cycles_, chance_);
    edge(1);
    host_.drive(cycles_, chance_);
    fittings_.drive(cycles_, chance_);
    ++cycles_;
    if (waveform_) waveform_->flush();
    this->check();
  }

  std::unique_ptr<Waveform> waveform_;
  Chance chance_;
  Memory memory_;
  AxiSlave<sizeof(Model::m_rdata_i)> host_;
  Fittings<Model> fittings_;
  uint64_t half_period_;
  uint64_t cycles_ = 0;
};

template <class Model, template <class> class Fittings = CoreFittings>
std::unique_ptr<Bench> bench(const Wiring& wiring) {
  return std::make_unique<ModelBench<Model, Fittings>>(wiring);
}

}  // namespace

std::unique_ptr<Bench> new_bench(const Wiring& wiring) {
  if (wiring.model == "sim") return bench<Vpf_sim>(wiring);
  if (wiring.model == "tiny") return bench<Vpf_tiny>(wiring);
  if (wiring.model == "ulx3s") return bench<Vpf_ulx3s>(wiring);
  if (wiring.model == "icebreaker") return bench<Vpf_icebreaker>(wiring);
  if (wiring.model == "card64") return bench<Vpf_card64, CardFittings>(wiring);
  if (wiring.model == "card128") return bench<Vpf_card128, CardFittings>(wiring);
  if (wiring.model == "card256") return bench<Vpf_card256, CardFittings>(wiring);
  throw std::invalid_argument("no model is built for this profile");
}

}  // namespace forefetch
