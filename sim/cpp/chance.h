// The seeded randomness of the models.
#pragma once

#include <cstdint>
#include <random>

namespace forefetch {

class Chance {
 public:
  Chance(uint64_t seed, uint8_t stall_percent) : generator_(seed), stall_percent_(stall_percent) {}

  uint64_t word() { return generator_(); }

  bool stalls() const { return stall_percent_ != 0; }

  // Whether a channel holds back in this cycle.
  bool stall() { return stall_percent_ != 0 && word() % 100 < stall_percent_; }

  // What a data wire carries while it is not valid. Without stalls it is left quiet, for speed.
  uint64_t noise() { return stall_percent_ != 0 ? word() : 0; }

 private:
  std::mt19937_64 generator_;
  uint8_t stall_percent_;
};

}  // namespace forefetch
