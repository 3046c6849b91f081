// Host memory as an AXI4 slave that stalls at random and holds the master to the protocol.
//
// Without stalls, read data begins in the cycle after the address, and a write is answered in the
// second cycle after its last beat. A write takes effect only then, as it may on a real bus.
#pragma once

#include <cstdlib>
#include <cstring>
#include <memory>
#include <new>
#include <optional>
#include <stdexcept>
#include <string>
#include <tuple>
#include <vector>

#include "chance.h"

namespace forefetch {

class HostMemory {
 public:
  HostMemory(uint64_t base, size_t size)
      : base_(base), size_(size), bytes_(static_cast<uint8_t*>(std::calloc(size, 1)), std::free) {
    if (!bytes_) throw std::bad_alloc();
  }

  uint8_t* data() { return bytes_.get(); }
  size_t size() const { return size_; }

  // Beats from `first` up to `stop` are answered with an error.
  void fail(uint64_t first, uint64_t stop) { failing_ = {first, stop}; }
  // A frozen bus takes no address and begins no answer.
  void freeze(bool frozen) {
    frozen_ = frozen;
    idle_ = false;
  }

  // Takes the master's outputs before a clock edge.
  template <class Model>
  [[gnu::always_inline]] void sample(const Model& m) {
    offered_ = m.m_arvalid_o | m.m_awvalid_o | m.m_wvalid_o;
    if (idle_ && !offered_) return;
    idle_ = false;
    if (ar_.accept("AR", m.m_arvalid_o, m.m_arready_i, {m.m_araddr_o, m.m_arlen_o, 0})) {
      read_ = burst(m.m_araddr_o, m.m_arlen_o, m.m_arsize_o, m.m_arburst_o);
    }
    if (aw_.accept("AW", m.m_awvalid_o, m.m_awready_i, {m.m_awaddr_o, m.m_awlen_o, 0})) {
      write_ = burst(m.m_awaddr_o, m.m_awlen_o, m.m_awsize_o, m.m_awburst_o);
    }
    if (w_.accept("W", m.m_wvalid_o, m.m_wready_i, {m.m_wdata_o, m.m_wstrb_o, m.m_wlast_o})) {
      beats_.push_back({m.m_wdata_o, m.m_wstrb_o});
      has_last_ = m.m_wlast_o;
    }
    r_held_ = m.m_rvalid_i && !m.m_rready_o;
    b_held_ = m.m_bvalid_i && !m.m_bready_o;
  }

  // Sets the master's inputs after the edge.
  template <class Model>
  [[gnu::always_inline]] void drive(Model& m, Chance& chance) {
    if (idle_) return;
    const auto go = [&] { return !frozen_ && !chance.stall(); };
    if (!r_held_) {
      m.m_rvalid_i = read_.beats != 0 && go();
      m.m_rdata_i = chance.noise();
      if (m.m_rvalid_i) {
        const uint8_t* source = locate(read_.address);
        if (source) std::memcpy(&m.m_rdata_i, source, kBeatBytes);
        m.m_rresp_i = source ? kOkay : kSlaveError;
        m.m_rlast_i = --read_.beats == 0;
        read_.address += kBeatBytes;
      }
    }
    if (!b_held_) {
      m.m_bvalid_i = complete_ && go();
      if (m.m_bvalid_i) m.m_bresp_i = commit() ? kOkay : kSlaveError;
    }
    complete_ = write_.beats != 0 && has_last_;
    m.m_arready_i = read_.beats == 0 && go();
    m.m_awready_i = write_.beats == 0 && go();
    m.m_wready_i = !has_last_ && go();
    idle_ = !chance.stalls() && !offered_ && !m.m_rvalid_i && !m.m_bvalid_i && m.m_arready_i &&
            m.m_awready_i && m.m_wready_i;
  }

 private:
  static constexpr size_t kBeatBytes = 8;
  static constexpr uint8_t kOkay = 0, kSlaveError = 2;

  struct Burst {
    uint64_t address = 0;
    size_t beats = 0;
  };

  struct Beat {
    uint64_t data;
    uint8_t strobe;
  };

  // Once valid, a channel must stay so, and unchanged, until it is ready.
  class Channel {
   public:
    using Payload = std::tuple<uint64_t, uint8_t, uint8_t>;

    bool accept(const char* name, bool valid, bool ready, const Payload& payload) {
      if (held_ && (!valid || *held_ != payload)) refuse(name);
      if (valid) held_ = ready ? std::nullopt : std::optional(payload);
      return valid && ready;
    }

   private:
    // Apart, so that `accept` is short enough to be inlined.
    [[noreturn, gnu::cold, gnu::noinline]] static void refuse(const char* name) {
      throw std::runtime_error(std::string("AXI: ") + name + " changed before it was taken");
    }

    std::optional<Payload> held_;
  };

  static Burst burst(uint64_t address, uint8_t length, uint8_t size, uint8_t kind) {
    const size_t beats = size_t{length} + 1;
    if (size != 3 || kind != 1 || address % kBeatBytes != 0) {
      throw std::runtime_error("AXI: a burst is not of aligned, incrementing 8-byte beats");
    }
    if (address % 4096 + beats * kBeatBytes > 4096) {
      throw std::runtime_error("AXI: a burst crosses 4 KiB");
    }
    return {address, beats};
  }

  uint8_t* locate(uint64_t address) {
    const bool mapped = address >= base_ && address - base_ <= size_ - kBeatBytes;
    const bool failing = address >= failing_.first && address < failing_.second;
    return mapped && !failing ? data() + (address - base_) : nullptr;
  }

  [[gnu::noinline]] bool commit() {
    if (beats_.size() != write_.beats) throw std::runtime_error("AXI: WLAST is on the wrong beat");
    bool good = true;
    for (const Beat& beat : beats_) {
      uint8_t* target = locate(write_.address);
      good = good && target;
      if (target && beat.strobe == 0xFF) {
        std::memcpy(target, &beat.data, kBeatBytes);
      } else if (target) {
        for (size_t lane = 0; lane < kBeatBytes; ++lane) {
          if (beat.strobe >> lane & 1) target[lane] = static_cast<uint8_t>(beat.data >> 8 * lane);
        }
      }
      write_.address += kBeatBytes;
    }
    write_ = {};
    beats_.clear();
    has_last_ = false;
    return good;
  }

  uint64_t base_;
  size_t size_;
  std::unique_ptr<uint8_t, decltype(&std::free)> bytes_;
  std::pair<uint64_t, uint64_t> failing_;
  Channel ar_, aw_, w_;
  Burst read_, write_;
  std::vector<Beat> beats_;
  bool frozen_ = false, has_last_ = false, complete_ = false, r_held_ = false, b_held_ = false;
  // While it is idle, nothing changes until the master offers something. Most cycles are so.
  bool idle_ = false, offered_ = false;
};

}  // namespace forefetch
