#include "bench.h"

#include "Vpf_icebreaker.h"
#include "Vpf_sim.h"
#include "Vpf_tiny.h"
#include "Vpf_ulx3s.h"
#include "forefetch-sim/src/bridge.rs.h"
#include "host_memory.h"
#include "instance.h"
#include "sram.h"
#include "waveform.h"

namespace forefetch {
namespace {

// No register access takes anything like this many cycles, at any rate of stalls.
constexpr int kRegisterPatience = 100000;
constexpr int kResetCycles = 2;

template <class Model>
class ModelBench final : public Bench, Instance<Model> {
  using Instance<Model>::context_;
  using Instance<Model>::enter;
  using Instance<Model>::model_;

 public:
  explicit ModelBench(const Wiring& wiring)
      : Instance<Model>(wiring.seed, !wiring.waveform.empty()),
        chance_(wiring.seed, wiring.stall_percent),
        memory_(wiring.bus_address, wiring.memory_bytes),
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

  void run(uint64_t cycles) override {
    enter();
    for (uint64_t i = 0; i < cycles && !model_->irq_o; ++i) {
      settle();
      clock();
    }
  }

  uint64_t cycles() const override { return cycles_; }
  rust::Slice<uint8_t> memory() override { return {memory_.data(), memory_.size()}; }
  size_t sram_bytes() const override { return sram_.bytes(); }
  void fail_bus(uint64_t first, uint64_t stop) override { memory_.fail(first, stop); }
  void freeze_bus(bool frozen) override { memory_.freeze(frozen); }

 private:
  // The outputs mean nothing until the reset has taken effect, so no model looks at them.
  void power_up() {
    Model& m = *model_;
    m.rst_ni = m.s_awvalid_i = m.s_wvalid_i = m.s_arvalid_i = m.m_rvalid_i = m.m_bvalid_i = 0;
    for (int i = 0; i < kResetCycles; ++i) {
      settle();
      edge(1);
    }
    context_.assertOn(true);
    m.rst_ni = 1;
    memory_.drive(m, chance_);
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
    memory_.sample(*model_);
    sram_.sample(*model_, chance_);
    edge(1);
    memory_.drive(*model_, chance_);
    sram_.drive(*model_);
    ++cycles_;
    if (waveform_) waveform_->flush();
    this->check();
  }

  std::unique_ptr<Waveform> waveform_;
  Chance chance_;
  HostMemory memory_;
  Sram sram_;
  uint64_t half_period_;
  uint64_t cycles_ = 0;
};

}  // namespace

std::unique_ptr<Bench> new_bench(const Wiring& wiring) {
  if (wiring.profile == "sim") return std::make_unique<ModelBench<Vpf_sim>>(wiring);
  if (wiring.profile == "tiny") return std::make_unique<ModelBench<Vpf_tiny>>(wiring);
  if (wiring.profile == "ulx3s") return std::make_unique<ModelBench<Vpf_ulx3s>>(wiring);
  if (wiring.profile == "icebreaker") return std::make_unique<ModelBench<Vpf_icebreaker>>(wiring);
  throw std::invalid_argument("no model is built for this profile");
}

}  // namespace forefetch
