// Scalar helpers for loops that must not branch on random data.
#pragma once

#include <bit>
#include <cstdint>
#include <limits>

namespace replicaq {

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
inline constexpr std::uint32_t kNone = std::numeric_limits<std::uint32_t>::max();

// By value, unlike std::min and std::max, so that they compile to one instruction.
inline double earlier(double a, double b) { return a < b ? a : b; }
inline double later(double a, double b) { return a > b ? a : b; }

// Compilers turn ?: into a branch, which random data mispredicts half the time.
inline std::uint32_t select(bool condition, std::uint32_t yes, std::uint32_t no) {
  return no ^ ((yes ^ no) & -static_cast<std::uint32_t>(condition));
}

inline double select(bool condition, double yes, double no) {
  const auto a = std::bit_cast<std::uint64_t>(yes);
  const auto b = std::bit_cast<std::uint64_t>(no);
  return std::bit_cast<double>(b ^ ((a ^ b) & -static_cast<std::uint64_t>(condition)));
}

inline void prefetch(const void* address) {
  __builtin_prefetch(address);
  // Or GCC takes a function that only prefetches to have no effect, and drops calls to it.
  __asm__ volatile("");
}

// For an element of an array whose elements may lie across two cache lines.
template <class T>
void prefetch_whole(const T& element) {
  prefetch(&element);
  if constexpr (64 % sizeof(T) != 0) prefetch(reinterpret_cast<const char*>(&element + 1) - 1);
}

// A whole number below `bound`, from a uniform variate in (0, 1).
inline std::uint32_t scale_to(double uniform, std::uint32_t bound) {
  return static_cast<std::uint32_t>(uniform * bound);
}

}  // namespace replicaq
