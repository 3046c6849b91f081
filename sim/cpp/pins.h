// One Verilated board, with a UART of the host's on its pins. Failures are thrown.
#pragma once

#include <cstdint>
#include <memory>

#include "rust/cxx.h"

namespace forefetch {

class Pins {
 public:
  virtual ~Pins() = default;

  // Sends the bytes, runs on until the line has been idle for a few bytes' time, and returns all
  // that the board sent.
  virtual rust::Vec<uint8_t> exchange(rust::Slice<const uint8_t> bytes) = 0;
  virtual uint64_t cycles() const = 0;
};

// A bit of the host's lasts `skew_permille` longer than one of the board's.
std::unique_ptr<Pins> new_pins(rust::Str board, uint64_t seed, uint8_t bit_cycles,
                               int8_t skew_permille);

}  // namespace forefetch
