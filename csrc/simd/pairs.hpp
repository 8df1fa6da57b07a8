// The recursion for plain jobs of two replicas, four at a time; see kernels.hpp for its contract.
// Wider vectors would not pay, as servers are read and written one by one.
#pragma once

#include "simd/vector.hpp"

namespace replicaq::simd {

#ifdef REPLICAQ_AVX2

// Whether two of four jobs have a server in common.
REPLICAQ_INLINE bool share_a_server(const std::uint32_t* first, const std::uint32_t* second) {
  const __m256i servers = _mm256_set_m128i(load<__m128i>(first), load<__m128i>(second));
  const __m256i crossed = _mm256_set_m128i(load<__m128i>(second), load<__m128i>(first));
  // In a ring of four, any two jobs are one or two places apart.
  const __m256i next = _mm256_shuffle_epi32(servers, _MM_SHUFFLE(0, 3, 2, 1));
  const __m256i opposite = _mm256_shuffle_epi32(servers, _MM_SHUFFLE(1, 0, 3, 2));
  return _mm256_movemask_epi8(
             _mm256_cmpeq_epi32(servers, next) | _mm256_cmpeq_epi32(servers, opposite) |
             _mm256_cmpeq_epi32(crossed, next) | _mm256_cmpeq_epi32(crossed, opposite)) != 0;
}

template <bool kFetches>
static int lindley_pairs_as(const Pairs& given, int begin, int end) {
  const auto [arrival, server, size, free, start, done] = given;
  std::int64_t j = begin;
  for (; j + kTogether <= end; j += kTogether) {
    if (share_a_server(server + j, server + kStride + j)) break;
    std::uint64_t at[2][kTogether];
    __m256d begun[2];
    for (std::int64_t i = 0; i < 2; ++i) {
      const std::uint32_t* row = server + i * kStride + j;
      for (int k = 0; k < kTogether; ++k) {
        if constexpr (kFetches) __builtin_prefetch(free + row[kLookahead + k], 0, 2);
        at[i][k] = row[k];
      }
      const __m256d frees{free[at[i][0]], free[at[i][1]], free[at[i][2]], free[at[i][3]]};
      begun[i] = _mm256_max_pd(frees, load<__m256d>(arrival + j));
    }
    const __m256d finished = _mm256_min_pd(begun[0] + load<__m256d>(size + j),
                                           begun[1] + load<__m256d>(size + kStride + j));
    store(done + j, finished);
    for (std::int64_t i = 0; i < 2; ++i) {
      store(start + i * kStride + j, begun[i]);
      const __m256d frees = _mm256_max_pd(begun[i], finished);
      for (int k = 0; k < kTogether; ++k) free[at[i][k]] = frees[k];
    }
  }
  return static_cast<int>(j);
}

static int lindley_pairs(const Pairs& pairs, int begin, int end, bool fetches) {
  return (fetches ? lindley_pairs_as<true> : lindley_pairs_as<false>)(pairs, begin, end);
}

#else

constexpr decltype(Kernels::lindley_pairs) lindley_pairs = nullptr;

#endif

}  // namespace replicaq::simd
