// The payload SRAM. A page takes memory when it is first used, and starts out random.
#pragma once

#include <array>
#include <unordered_map>

#include "chance.h"

namespace forefetch {

class Sram {
 public:
  // Takes the port's values before a clock edge.
  template <class Model>
  void sample(const Model& model, Chance& chance) {
    if (!model.sram_access_o) return;
    uint64_t& word = at(model.sram_address_o, chance);
    if (model.sram_write_o) word = model.sram_wdata_o;
    rdata_ = model.sram_write_o ? chance.noise() : word;
  }

  template <class Model>
  void drive(Model& model) const {
    model.sram_rdata_i = rdata_;
  }

  size_t bytes() const { return pages_.size() * sizeof(Page); }

 private:
  static constexpr size_t kPageWords = 512;
  using Page = std::array<uint64_t, kPageWords>;

  [[gnu::noinline]] uint64_t& at(uint64_t address, Chance& chance) {
    const uint64_t number = address / kPageWords;
    if (page_ == nullptr || number != number_) {
      const auto [entry, is_new] = pages_.try_emplace(number);
      if (is_new) {
        for (uint64_t& word : entry->second) word = chance.word();
      }
      page_ = &entry->second;
      number_ = number;
    }
    return (*page_)[address % kPageWords];
  }

  std::unordered_map<uint64_t, Page> pages_;
  Page* page_ = nullptr;
  uint64_t number_ = 0;
  uint64_t rdata_ = 0;
};

}  // namespace forefetch
