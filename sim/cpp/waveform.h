// A VCD file whose write errors become exceptions.
//
// Verilator takes a failed write for fatal, and then deadlocks on its own mutex as it tries to flush.
// So it is never told of one: the error is kept, and thrown from outside Verilator's code.
#pragma once

#include <cerrno>
#include <stdexcept>
#include <string>
#include <system_error>

#include "verilated_vcd_c.h"

namespace forefetch {

class Waveform {
 public:
  template <class Model>
  Waveform(Model& model, const std::string& path) {
    model.trace(&vcd_, 99);
    vcd_.open(path.c_str());
    if (!vcd_.isOpen()) throw std::runtime_error("cannot write the waveform");
  }

  ~Waveform() { vcd_.close(); }

  void dump(uint64_t time) { vcd_.dump(time); }

  // Call this after each cycle. It leaves nothing for the destructor, which could not report an error.
  void flush() {
    vcd_.flush();
    if (file_.error != 0) {
      throw std::system_error(file_.error, std::generic_category(), "cannot write the waveform");
    }
  }

 private:
  struct File final : VerilatedVcdFile {
    ssize_t write(const char* bytes, ssize_t length) override {
      if (error != 0) return length;
      const ssize_t written = VerilatedVcdFile::write(bytes, length);
      if (written >= 0 || errno == EAGAIN || errno == EINTR) return written;
      error = errno;
      return length;
    }

    int error = 0;
  };

  File file_;
  VerilatedVcdC vcd_{&file_};
};

}  // namespace forefetch
