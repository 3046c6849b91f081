#include "pins.h"

#include "Vpf_icebreaker_board.h"
#include "Vpf_ulx3s_board.h"
#include "instance.h"

namespace forefetch {
namespace {

constexpr int kResetCycles = 8;
// A start bit, eight data bits and a stop bit.
constexpr int kFrameBits = 10;
constexpr int kIdleBits = 3 * kFrameBits;
// Far more than any reply, so that a board that babbles cannot hold the caller for ever.
constexpr size_t kMostBytes = 4096;
// Times on the line are in thousandths of a cycle.
constexpr int64_t kCycle = 1000;

template <class Model>
class ModelPins final : public Pins, Instance<Model> {
  using Instance<Model>::model_;

 public:
  ModelPins(uint64_t seed, uint8_t bit_cycles, int8_t skew_permille)
      : Instance<Model>(seed, false), bit_(bit_cycles * (kCycle + skew_permille)) {
    model_->bit_cycles_i = bit_cycles;
    model_->run_i = model_->rx_i = 1;
    for (int i = 0; i < kResetCycles; ++i) cycle();
    this->context_.assertOn(true);
  }

  rust::Vec<uint8_t> exchange(rust::Slice<const uint8_t> bytes) override {
    this->enter();
    rust::Vec<uint8_t> received;
    for (const uint8_t byte : bytes) {
      const unsigned bits = 1u << (kFrameBits - 1) | byte << 1;
      for (int i = 0; i < kFrameBits; ++i) hold(bits >> i & 1, received);
    }
    for (int idle = 0; idle < kIdleBits && received.size() < kMostBytes;) {
      hold(true, received);
      idle = sampled_ < 0 ? idle + 1 : 0;
    }
    return received;
  }

  uint64_t cycles() const override { return cycles_; }

 private:
  // Drives the board's input for one bit, and listens meanwhile.
  void hold(bool level, rust::Vec<uint8_t>& received) {
    model_->rx_i = level;
    for (owed_ += bit_; owed_ > 0; owed_ -= kCycle) {
      cycle();
      listen(received);
    }
  }

  void listen(rust::Vec<uint8_t>& received) {
    if (sampled_ < 0) {
      if (model_->tx_o) return;
      sampled_ = 0;
      until_sample_ = bit_ / 2;
    }
    until_sample_ -= kCycle;
    if (until_sample_ > 0) return;
    until_sample_ += bit_;
    if (++sampled_ < kFrameBits) {
      byte_ = static_cast<uint8_t>(byte_ >> 1 | model_->tx_o << 7);
      return;
    }
    if (!model_->tx_o) throw std::runtime_error("the board sent a byte without a stop bit");
    received.push_back(byte_);
    sampled_ = -1;
  }

  void cycle() {
    for (const uint8_t level : {0, 1}) {
      model_->clk_i = level;
      model_->eval();
    }
    ++cycles_;
    this->check();
  }

  int64_t bit_;
  int64_t owed_ = 0, until_sample_ = 0;
  int sampled_ = -1;  // Bits of the board's current byte. Negative between bytes.
  uint8_t byte_ = 0;
  uint64_t cycles_ = 0;
};

}  // namespace

std::unique_ptr<Pins> new_pins(rust::Str board, uint64_t seed, uint8_t bit_cycles,
                               int8_t skew_permille) {
  if (board == "ulx3s") {
    return std::make_unique<ModelPins<Vpf_ulx3s_board>>(seed, bit_cycles, skew_permille);
  }
  if (board == "icebreaker") {
    return std::make_unique<ModelPins<Vpf_icebreaker_board>>(seed, bit_cycles, skew_permille);
  }
  throw std::invalid_argument("no model is built for this board");
}

}  // namespace forefetch
