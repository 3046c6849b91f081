// One Verilated core with its clock, buses and memories. Failures are thrown.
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
  // Runs until the interrupt is raised, or for this many cycles.
  virtual void run(uint64_t cycles) = 0;
  virtual uint64_t cycles() const = 0;

  virtual rust::Slice<uint8_t> memory() = 0;
  virtual size_t sram_bytes() const = 0;
  virtual void fail_bus(uint64_t first, uint64_t stop) = 0;
  virtual void freeze_bus(bool frozen) = 0;
};

std::unique_ptr<Bench> new_bench(const Wiring& wiring);

}  // namespace forefetch
