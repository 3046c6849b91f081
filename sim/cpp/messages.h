// Collects what Verilator's runtime prints. Included ahead of every file of the runtime.
#pragma once

#include <cstdarg>
#include <string>

namespace forefetch {

int collect(const char* format, ...) __attribute__((format(printf, 1, 2)));
int collect_list(const char* format, va_list arguments);

// The first line that this thread has collected. The rest is dropped.
std::string take_message();

}  // namespace forefetch

#define VL_PRINTF ::forefetch::collect
#define VL_VPRINTF ::forefetch::collect_list
