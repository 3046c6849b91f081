// A memory as an AXI4 slave with a latency, which stalls at random and holds the master to the
// protocol. It takes many bursts at once, and answers each direction in order.
//
// Without stalls or latency, read data begins in the cycle after the address, and a write is
// answered in the second cycle after its last beat. A write takes effect only then, and a read only
// as its beats go out, as they may on a real bus.
#pragma once

#include <algorithm>
#include <array>
#include <cstring>
#include <deque>
#include <optional>
#include <stdexcept>
#include <string>
#include <tuple>

#include "chance.h"
#include "memory.h"

namespace forefetch {

// A master's wires in a Verilated model. Data is little-endian, as Verilator keeps it.
struct AxiWires {
  uint8_t &awvalid, &awready, &awlen, &awsize, &awburst, &wvalid, &wready, &wlast;
  uint8_t &bvalid, &bready, &bresp, &arvalid, &arready, &arlen, &arsize, &arburst;
  uint8_t &rvalid, &rready, &rresp, &rlast;
  uint64_t &awaddr, &araddr;
  void *wdata, *wstrb, *rdata;
};

#define PF_AXI_WIRES(m, p)                                                                      \
  AxiWires {                                                                                    \
    m.p##_awvalid_o, m.p##_awready_i, m.p##_awlen_o, m.p##_awsize_o, m.p##_awburst_o,           \
        m.p##_wvalid_o, m.p##_wready_i, m.p##_wlast_o, m.p##_bvalid_i, m.p##_bready_o,          \
        m.p##_bresp_i, m.p##_arvalid_o, m.p##_arready_i, m.p##_arlen_o, m.p##_arsize_o,         \
        m.p##_arburst_o, m.p##_rvalid_i, m.p##_rready_o, m.p##_rresp_i, m.p##_rlast_i,          \
        m.p##_awaddr_o, m.p##_araddr_o, &m.p##_wdata_o, &m.p##_wstrb_o, &m.p##_rdata_i          \
  }

template <size_t kBeatBytes>
class AxiSlave {
 public:
  AxiSlave(AxiWires wires, Memory& memory, uint32_t latency)
      : m_(wires), memory_(memory), latency_(latency) {
    m_.rvalid = m_.bvalid = 0;
  }

  // A frozen bus takes no address and begins no answer.
  void freeze(bool frozen) {
    frozen_ = frozen;
    idle_ = false;
  }

  // One past the highest address that has been written.
  uint64_t high_water() const { return high_water_; }

  // Takes the master's outputs before a clock edge.
  [[gnu::always_inline]] void sample(uint64_t now, Chance& chance) {
    offered_ = m_.arvalid | m_.awvalid | m_.wvalid;
    if (!idle_ || offered_) take(now, chance);
  }

  // Sets the master's inputs after the edge.
  [[gnu::always_inline]] void drive(uint64_t now, Chance& chance) {
    if (!idle_) answer(now, chance);
  }

 private:
  static constexpr size_t kMostBursts = 64;
  static constexpr uint32_t kEveryByte = (uint64_t{1} << kBeatBytes) - 1;

  struct Burst {
    uint64_t address;
    size_t beats;
    uint64_t due;
  };

  using Address = std::tuple<uint64_t, uint8_t>;
  // Data, strobes, and whether it is the last.
  using Beat = std::tuple<std::array<uint8_t, kBeatBytes>, uint32_t, bool>;

  // Once valid, a channel must stay so, and unchanged, until it is ready.
  template <class Payload>
  class Channel {
   public:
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

  void take(uint64_t now, Chance& chance) {
    idle_ = false;
    // A bus that stalls also takes up to twice its latency.
    const auto due = [&] { return now + latency_ + chance.noise() % (latency_ + 1); };
    if (ar_.accept("AR", m_.arvalid, m_.arready, {m_.araddr, m_.arlen})) {
      reads_.push_back(burst(m_.araddr, m_.arlen, m_.arsize, m_.arburst));
      reads_.back().due = due();
    }
    if (aw_.accept("AW", m_.awvalid, m_.awready, {m_.awaddr, m_.awlen})) {
      writes_.push_back(burst(m_.awaddr, m_.awlen, m_.awsize, m_.awburst));
    }
    Beat beat{{}, 0, m_.wlast != 0};
    std::memcpy(std::get<0>(beat).data(), m_.wdata, kBeatBytes);
    std::memcpy(&std::get<1>(beat), m_.wstrb, kBeatBytes / 8);
    if (w_.accept("W", m_.wvalid, m_.wready, beat)) {
      beats_.push_back(beat);
      ended_ += m_.wlast;
    }
    if (whole_ < ended_ && whole_ < writes_.size()) writes_[whole_++].due = due() + 1;
    r_held_ = m_.rvalid && !m_.rready;
    b_held_ = m_.bvalid && !m_.bready;
  }

  void answer(uint64_t now, Chance& chance) {
    const auto go = [&] { return !frozen_ && !chance.stall(); };
    if (!r_held_) {
      m_.rvalid = !reads_.empty() && reads_.front().due <= now && go();
      std::array<uint64_t, kBeatBytes / 8> noise;
      noise.fill(chance.noise());
      std::memcpy(m_.rdata, noise.data(), kBeatBytes);
      if (m_.rvalid) {
        Burst& read = reads_.front();
        uint8_t* source = nullptr;
        m_.rresp = memory_.locate(read.address, kBeatBytes, source);
        if (source) std::memcpy(m_.rdata, source, kBeatBytes);
        read.address += kBeatBytes;
        m_.rlast = --read.beats == 0;
        if (m_.rlast) reads_.pop_front();
      }
    }
    if (!b_held_) {
      m_.bvalid = whole_ != 0 && writes_.front().due <= now && go();
      if (m_.bvalid) m_.bresp = commit();
    }
    m_.arready = reads_.size() < kMostBursts && go();
    m_.awready = writes_.size() < kMostBursts && go();
    m_.wready = ended_ < kMostBursts && go();
    idle_ = !chance.stalls() && !frozen_ && !offered_ && !m_.rvalid && !m_.bvalid &&
            reads_.empty() && writes_.empty();
  }

  static Burst burst(uint64_t address, uint8_t length, uint8_t size, uint8_t kind) {
    const size_t beats = size_t{length} + 1;
    if (size_t{1} << size != kBeatBytes || kind != 1 || address % kBeatBytes != 0) {
      throw std::runtime_error("AXI: a burst is not of aligned, incrementing, whole beats");
    }
    if (address % 512 + beats * kBeatBytes > 512) {
      throw std::runtime_error("AXI: a burst crosses a multiple of 512 bytes");
    }
    return {address, beats, 0};
  }

  [[gnu::noinline]] Response commit() {
    Response response = kOkay;
    for (Burst& write = writes_.front(); write.beats != 0; write.address += kBeatBytes) {
      const auto& [data, strobe, last] = beats_.front();
      if (last != (--write.beats == 0)) throw std::runtime_error("AXI: WLAST is on the wrong beat");
      uint8_t* target = nullptr;
      response = std::max(response, memory_.locate(write.address, kBeatBytes, target));
      if (target && strobe == kEveryByte) {
        std::memcpy(target, data.data(), kBeatBytes);
      } else if (target) {
        for (size_t lane = 0; lane < kBeatBytes; ++lane) {
          if (strobe >> lane & 1) target[lane] = data[lane];
        }
      }
      if (target) high_water_ = std::max(high_water_, write.address + kBeatBytes);
      beats_.pop_front();
    }
    writes_.pop_front();
    --whole_, --ended_;
    return response;
  }

  AxiWires m_;
  Memory& memory_;
  uint64_t latency_, high_water_ = 0;
  Channel<Address> ar_, aw_;
  Channel<Beat> w_;
  std::deque<Burst> reads_, writes_;
  std::deque<Beat> beats_;
  // Of the writes: how many have had their last beat, and how many their address as well.
  size_t ended_ = 0, whole_ = 0;
  bool frozen_ = false, r_held_ = false, b_held_ = false;
  // While it is idle, nothing changes until the master offers something. Most cycles are so.
  bool idle_ = false, offered_ = false;
};

}  // namespace forefetch
