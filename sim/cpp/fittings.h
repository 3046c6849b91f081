// What a core and a card have around them that differs: the payload's memory, and the interrupt.
#pragma once

#include <stdexcept>
#include <utility>

#include "axi_slave.h"
#include "forefetch-sim/src/bridge.rs.h"
#include "sram.h"

namespace forefetch {

// An SRAM, and the interrupt's level.
template <class Model>
class CoreFittings {
 public:
  CoreFittings(Model& model, const Wiring&) : model_(model) {}

  void sample(uint64_t, Chance& chance) { sram_.sample(model_, chance); }
  void drive(uint64_t, Chance&) { sram_.drive(model_); }
  bool take_interrupt() { return model_.irq_o; }
  size_t payload_bytes() const { return sram_.bytes(); }
  Memory& memory() { throw std::invalid_argument("only a card has a bus to its own memory"); }

 private:
  Model& model_;
  Sram sram_;
};

// A memory behind AXI, and interrupt messages. The level is not looked at, as it is not on PCIe.
template <class Model>
class CardFittings {
 public:
  CardFittings(Model& model, const Wiring& wiring)
      : model_(model),
        memory_(0, wiring.card_memory_bytes),
        slave_(PF_AXI_WIRES(model, mem), memory_, wiring.card_memory_latency) {
    model_.msi_ready_i = 0;
  }

  void sample(uint64_t now, Chance& chance) {
    slave_.sample(now, chance);
    if (held_ && !model_.msi_valid_o) throw std::runtime_error("an interrupt was withdrawn");
    held_ = model_.msi_valid_o && !model_.msi_ready_i;
    interrupted_ |= model_.msi_valid_o && model_.msi_ready_i;
  }

  void drive(uint64_t now, Chance& chance) {
    slave_.drive(now, chance);
    model_.msi_ready_i = !chance.stall();
  }

  bool take_interrupt() { return std::exchange(interrupted_, false); }
  size_t payload_bytes() const { return slave_.high_water(); }
  Memory& memory() { return memory_; }

 private:
  Model& model_;
  Memory memory_;
  AxiSlave<sizeof(Model::mem_rdata_i)> slave_;
  bool held_ = false, interrupted_ = false;
};

}  // namespace forefetch
