// A Verilated model in a context of its own, so that several can run side by side.
#pragma once

#include <cstdint>
#include <memory>
#include <mutex>
#include <stdexcept>

#include "messages.h"
#include "verilated.h"

namespace forefetch {

inline std::mutex& seeding() {
  static std::mutex mutex;
  return mutex;
}

template <class Model>
class Instance {
 protected:
  // Registers and memories start out with random values from this seed.
  Instance(uint64_t seed, bool traced) {
    // Verilator's generator is seeded through one variable for all threads.
    const std::lock_guard lock(seeding());
    enter();
    context_.threads(1);
    context_.fatalOnError(false);
    context_.randReset(2);
    context_.randSeed(static_cast<int>(seed % INT32_MAX) + 1);
    context_.traceEverOn(traced);
    model_ = std::make_unique<Model>(&context_);
    // Nothing holds before the reset. The first evaluation draws the values of `'x`.
    context_.assertOn(false);
    model_->clk_i = 0;
    model_->eval();
  }

  ~Instance() {
    enter();
    model_->final();
  }

  // Verilator's runtime finds its context through the thread, and a model may change threads.
  void enter() { Verilated::threadContextp(&context_); }

  void check() {
    if (context_.gotError()) fail();
  }

  [[noreturn, gnu::cold, gnu::noinline]] static void fail() {
    throw std::runtime_error("the RTL failed: " + take_message());
  }

  VerilatedContext context_;
  std::unique_ptr<Model> model_;
};

}  // namespace forefetch
