#include "messages.h"

#include <cstdio>
#include <utility>

namespace forefetch {
namespace {
thread_local std::string collected;
}

int collect_list(const char* format, va_list arguments) {
  char text[512];
  const int length = std::vsnprintf(text, sizeof text, format, arguments);
  if (collected.size() < sizeof text) collected += text;
  return length;
}

int collect(const char* format, ...) {
  va_list arguments;
  va_start(arguments, format);
  const int length = collect_list(format, arguments);
  va_end(arguments);
  return length;
}

std::string take_message() {
  const std::string all = std::exchange(collected, {});
  return all.substr(0, all.find('\n'));
}

}  // namespace forefetch
