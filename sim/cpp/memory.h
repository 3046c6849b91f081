// The bytes behind a bus: regions at bus addresses, and a range that can be made to fail.
#pragma once

#include <cstdint>
#include <cstdlib>
#include <map>
#include <memory>
#include <new>

namespace forefetch {

enum Response : uint8_t { kOkay = 0, kSlaveError = 2, kDecodeError = 3 };

class Memory {
 public:
  // Its own bytes, which take the system's memory only when they are written.
  Memory(uint64_t base, size_t size)
      : size_(size), own_(static_cast<uint8_t*>(std::calloc(size, 1)), std::free) {
    if (!own_) throw std::bad_alloc();
    map(base, own_.get(), size);
  }

  uint8_t* data() { return own_.get(); }
  size_t size() const { return size_; }

  void map(uint64_t address, uint8_t* bytes, size_t size) { regions_[address] = {bytes, size}; }

  // Drops the regions that start in this range.
  void unmap(uint64_t address, uint64_t size) {
    auto region = regions_.lower_bound(address);
    while (region != regions_.end() && region->first - address < size) {
      region = regions_.erase(region);
    }
  }

  // Beats that touch the bytes from `first` up to `stop` get this response.
  void fail(uint64_t first, uint64_t stop, Response response) { failing_ = {first, stop, response}; }

  // Sets `bytes` if the response is kOkay.
  Response locate(uint64_t address, size_t size, uint8_t*& bytes) const {
    if (failing_.first < failing_.stop && address < failing_.stop &&
        address + size > failing_.first) {
      return failing_.response;
    }
    auto region = regions_.upper_bound(address);
    if (region == regions_.begin()) return kDecodeError;
    --region;
    const uint64_t offset = address - region->first;
    if (offset >= region->second.size || region->second.size - offset < size) return kDecodeError;
    bytes = region->second.bytes + offset;
    return kOkay;
  }

 private:
  struct Region {
    uint8_t* bytes;
    size_t size;
  };

  struct Failure {
    uint64_t first = 0, stop = 0;
    Response response = kOkay;
  };

  size_t size_;
  std::unique_ptr<uint8_t, decltype(&std::free)> own_;
  std::map<uint64_t, Region> regions_;
  Failure failing_;
};

}  // namespace forefetch
