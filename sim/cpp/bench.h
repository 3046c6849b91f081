// One Verilated core or card with its clock, buses and memories. Failures are thrown.
#pragma once

#include <cstdint>
#include <memory>

#include "rust/cxx.h"

namespace forefetch {

struct Wiring;

class Bench {
 public:
  virtual ~Bench() = default;

  virtual uint32_t read_register(uint8_t offset) = 0;
  virtual void write_register(uint8_t offset, uint32_t value) = 0;
  // Runs until the interrupt is raised, or for this many cycles. Says whether it was raised.
  virtual bool run(uint64_t cycles) = 0;
  virtual uint64_t cycles() const = 0;

  virtual rust::Slice<uint8_t> memory() = 0;
  virtual size_t sram_bytes() const = 0;
  virtual void fail_bus(bool of_card, uint64_t first, uint64_t stop, uint8_t response) = 0;
  virtual void freeze_bus(bool frozen) = 0;

  // Further host memory, which is the caller's.
  virtual void map(uint64_t address, uint8_t* bytes, size_t size) = 0;
  virtual void unmap(uint64_t address, uint64_t size) = 0;
};

std::unique_ptr<Bench> new_bench(const Wiring& wiring);

}  // namespace forefetch
