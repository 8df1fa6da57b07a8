// Vectors for hot data: aligned to a cache line, and on huge pages when they are large.
#pragma once

#include <sys/mman.h>

#include <cstddef>
#include <cstdint>
#include <new>
#include <vector>

namespace replicaq {

inline constexpr std::size_t kHugePage = std::size_t{1} << 21;

inline std::size_t whole_huge_pages(std::size_t bytes) {
  return (bytes + kHugePage - 1) / kHugePage * kHugePage;
}

// Servers are visited at random, so with small pages most visits would miss the TLB. The pages
// come from the system, as those that malloc has used before stay small.
inline void* map_huge_pages(std::size_t bytes) {
  const std::size_t size = whole_huge_pages(bytes);
  void* mapped =
      mmap(nullptr, size + kHugePage, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (mapped == MAP_FAILED) throw std::bad_alloc();
  const std::size_t before = -reinterpret_cast<std::uintptr_t>(mapped) % kHugePage;
  char* aligned = static_cast<char*>(mapped) + before;
  if (before > 0) munmap(mapped, before);
  munmap(aligned + size, kHugePage - before);
#ifdef MADV_HUGEPAGE
  madvise(aligned, size, MADV_HUGEPAGE);
#endif
  return aligned;
}

template <class T>
struct AlignedAllocator {
  using value_type = T;
  static constexpr std::align_val_t kLine{64};

  AlignedAllocator() = default;
  template <class U>
  explicit AlignedAllocator(const AlignedAllocator<U>& /*other*/) {}

  static bool large(std::size_t n) { return n * sizeof(T) >= kHugePage; }
  T* allocate(std::size_t n) {
    const std::size_t bytes = n * sizeof(T);
    return static_cast<T*>(large(n) ? map_huge_pages(bytes) : ::operator new(bytes, kLine));
  }
  void deallocate(T* memory, std::size_t n) {
    if (large(n)) {
      munmap(memory, whole_huge_pages(n * sizeof(T)));
    } else {
      ::operator delete(memory, kLine);
    }
  }
  bool operator==(const AlignedAllocator&) const = default;
};

template <class T>
using Buffer = std::vector<T, AlignedAllocator<T>>;

// push_back for hot loops, where compilers would otherwise call it out of line.
template <class T>
[[gnu::always_inline, gnu::flatten]] inline void append(std::vector<T>& values, T value) {
  values.push_back(value);
}

}  // namespace replicaq
