// The seeded randomness of the models.
#pragma once

#include <cstdint>
#include <random>

namespace forefetch {

class Chance {
 public:
  Chance(uint64_t seed, uint8_t stall_percent) : stall_percent_(stall_percent), generator_(seed) {}

  [[gnu::noinline]] uint64_t word() { return generator_(); }

  // The model alone outgrows the instruction cache, so the usual way through a cycle is kept short.
  bool stalls() const { return __builtin_expect(stall_percent_ != 0, false); }

  // Whether a channel holds back in this cycle.
  bool stall() { return stalls() && word() % 100 < stall_percent_; }

  // What a data wire carries while it is not valid. Without stalls it is left quiet, for speed.
  uint64_t noise() { return stalls() ? word() : 0; }

 private:
  uint8_t stall_percent_;
  std::mt19937_64 generator_;
};

}  // namespace forefetch
