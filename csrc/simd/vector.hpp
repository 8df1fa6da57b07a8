// The native vector of the instruction set being compiled, and our own log and exp on it.
//
// Everything here has internal linkage and avoids the standard library, or the linker could
// keep an AVX copy of a function for code that runs on every processor.
#pragma once

#include <cstdint>

#include "simd/kernels.hpp"

#if defined(REPLICAQ_EMULATED)
// The tests run the AVX-512 logic on any processor, with SIMDe in place of the intrinsics.
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>
#elif defined(__SSE2__)
#include <immintrin.h>
#endif

#if defined(__AVX512F__) || defined(REPLICAQ_EMULATED)
#define REPLICAQ_AVX512
#endif
#if defined(__AVX2__) || defined(REPLICAQ_EMULATED)
#define REPLICAQ_AVX2
#endif

#define REPLICAQ_INLINE [[gnu::always_inline]] static inline

namespace replicaq::simd {

#if defined(REPLICAQ_AVX512)
constexpr int kWidth = 8;
#define REPLICAQ_X86(operation) _mm512_##operation##_pd
#elif defined(REPLICAQ_AVX2)
constexpr int kWidth = 4;
#define REPLICAQ_X86(operation) _mm256_##operation##_pd
#elif defined(__SSE2__)
constexpr int kWidth = 2;
#define REPLICAQ_X86(operation) _mm_##operation##_pd
#else
constexpr int kWidth = 2;
#endif

using Real = double __attribute__((vector_size(8 * kWidth)));
using Bits = std::uint64_t __attribute__((vector_size(8 * kWidth)));
using Halves = std::uint32_t __attribute__((vector_size(8 * kWidth)));

template <class Vector = Real>
REPLICAQ_INLINE Vector load(const void* from) {
  Vector value;
  __builtin_memcpy(&value, from, sizeof value);
  return value;
}

template <class Vector>
REPLICAQ_INLINE void store(void* to, Vector value) {
  __builtin_memcpy(to, &value, sizeof value);
}

REPLICAQ_INLINE Real splat(double value) { return value - Real{}; }
REPLICAQ_INLINE Bits bits_of(Real x) { return __builtin_bit_cast(Bits, x); }
REPLICAQ_INLINE Real real_of(Bits x) { return __builtin_bit_cast(Real, x); }

// 0, 1, 2, ...
REPLICAQ_INLINE Real ramp() {
  constexpr double kRamp[kLanes] = {0, 1, 2, 3, 4, 5, 6, 7};
  return load(kRamp);
}

REPLICAQ_INLINE const void* lane_of(const Real& vector, std::int64_t lane) {
  return reinterpret_cast<const char*>(&vector) + lane * sizeof(double);
}

// table[index[0]], table[index[1]], ... The gather instructions are no quicker.
REPLICAQ_INLINE Real gather(const double* table, const std::uint32_t* index) {
  Real values{};
  for (int k = 0; k < kWidth; ++k) values[k] = table[index[k]];
  return values;
}

// The last lane of `before`, and then all but the last of `x`.
REPLICAQ_INLINE Real shift_in(Real before, Real x) {
#if defined(REPLICAQ_AVX512)
  return Real{before[7], x[0], x[1], x[2], x[3], x[4], x[5], x[6]};
#elif defined(REPLICAQ_AVX2)
  return _mm256_shuffle_pd(_mm256_permute2f128_pd(before, x, 0x21), x, 0b0101);
#else
  return Real{before[1], x[0]};
#endif
}

// The lanes of `a` and `b` at even places, or with kOdd at odd ones.
template <int kOdd>
REPLICAQ_INLINE Real every_other(Real a, Real b) {
  constexpr int k = kOdd;
#if defined(REPLICAQ_AVX512)
  return Real{a[k], a[k + 2], a[k + 4], a[k + 6], b[k], b[k + 2], b[k + 4], b[k + 6]};
#elif defined(REPLICAQ_AVX2)
  return Real{a[k], a[k + 2], b[k], b[k + 2]};
#else
  return Real{a[k], b[k]};
#endif
}

REPLICAQ_INLINE void transpose(Real (&rows)[kWidth]) {
  for (int step = 1; step < kWidth; step *= 2) {
    Real dealt[kWidth];
    for (std::int64_t k = 0; k < kWidth / 2; ++k) {
      dealt[k] = every_other<0>(rows[2 * k], rows[2 * k + 1]);
      dealt[kWidth / 2 + k] = every_other<1>(rows[2 * k], rows[2 * k + 1]);
    }
    for (int k = 0; k < kWidth; ++k) rows[k] = dealt[k];
  }
}

#ifdef REPLICAQ_X86
REPLICAQ_INLINE Real min(Real a, Real b) { return REPLICAQ_X86(min)(a, b); }
REPLICAQ_INLINE Real max(Real a, Real b) { return REPLICAQ_X86(max)(a, b); }
REPLICAQ_INLINE Real sqrt(Real x) { return REPLICAQ_X86(sqrt)(x); }
#else
REPLICAQ_INLINE Real min(Real a, Real b) { return a < b ? a : b; }
REPLICAQ_INLINE Real max(Real a, Real b) { return a > b ? a : b; }
REPLICAQ_INLINE Real sqrt(Real x) { return Real{__builtin_sqrt(x[0]), __builtin_sqrt(x[1])}; }
#endif

// The whole products of the low halves. Compilers would multiply all 64 bits.
REPLICAQ_INLINE Bits multiply_low(Bits a, Bits b) {
#if defined(REPLICAQ_AVX512)
  return Bits(_mm512_mul_epu32(__m512i(a), __m512i(b)));
#elif defined(REPLICAQ_AVX2)
  return Bits(_mm256_mul_epu32(__m256i(a), __m256i(b)));
#else
  return (a & 0xffffffff) * (b & 0xffffffff);
#endif
}

// Bit i is set if a[i] < b[i].
REPLICAQ_INLINE unsigned less_mask(Real a, Real b) {
#if defined(REPLICAQ_AVX512)
  return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ);
#elif defined(REPLICAQ_X86)
  return REPLICAQ_X86(movemask)(__builtin_bit_cast(Real, a < b));
#else
  return (a[0] < b[0] ? 1U : 0U) | (a[1] < b[1] ? 2U : 0U);
#endif
}

// Bit i is set if values[i] < bound, for kLanes values.
REPLICAQ_INLINE unsigned lanes_below(const std::uint32_t* values, std::uint32_t bound) {
  unsigned mask = 0;
#if defined(REPLICAQ_AVX2)
  using Row = std::uint32_t __attribute__((vector_size(4 * kLanes)));
  mask = _mm256_movemask_ps(__builtin_bit_cast(__m256, load<Row>(values) < bound));
#else
  for (int i = 0; i < kLanes; ++i) mask |= static_cast<unsigned>(values[i] < bound) << i;
#endif
  return mask;
}

// c[0] + c[1] x + ..., by Estrin's scheme: its short chains keep the pipeline full.
template <int kCount>
REPLICAQ_INLINE Real polynomial(Real x, const double* c) {
  if constexpr (kCount == 1) {
    return splat(c[0]);
  } else {
    constexpr int kLow = kCount > 8 ? 8 : kCount > 4 ? 4 : kCount > 2 ? 2 : 1;
    Real power = x;
    for (int degree = 1; degree < kLow; degree *= 2) power *= power;
    return polynomial<kLow>(x, c) + power * polynomial<kCount - kLow>(x, c + kLow);
  }
}

constexpr double kLog2 = 0.6931471805599453;

// x as 2^exponent (1 + ratio) / (1 - ratio), with the ratio near 0.
struct Reduced {
  Real exponent, ratio;
};

// For positive normal x.
REPLICAQ_INLINE Reduced reduce(Real x) {
  constexpr std::uint64_t kRootHalf = 0x3fe6a09e667f3bcd;
  const Bits shifted = bits_of(x) + (0x3ff0000000000000 - kRootHalf);
  const Real m = real_of((shifted & 0x000fffffffffffff) + kRootHalf);
  return {real_of((shifted >> 52) | 0x4330000000000000) - (0x1p52 + 1023), (m - 1) / (m + 1)};
}

// scale * log(x), to 5e-12 relative. It rests on a Chebyshev fit of 2 atanh(s) / s by a quartic in
// s^2, whose factors take fewer operations than its terms.
REPLICAQ_INLINE Real scaled_log(Reduced x, double scale) {
  const Real z = x.ratio * x.ratio;
  const Real quartic = (z * (z - 1.5173654865928017) + 2.7500016274448225) *
                       (z * (z + 2.7255911801143142) + 3.079408199611888);
  return x.exponent * (scale * kLog2) + x.ratio * (scale * 0.2361727480523909) * quartic;
}

REPLICAQ_INLINE Real log(Real x) { return scaled_log(reduce(x), 1); }

// To 1e-13 relative. The argument is cut to where the result is a normal number.
REPLICAQ_INLINE Real exp(Real x) {
  constexpr double kRound = 0x1.8p52;
  constexpr double kSeries[] = {1,          1,           1. / 2,       1. / 6,
                                1. / 24,    1. / 120,    1. / 720,     1. / 5040,
                                1. / 40320, 1. / 362880, 1. / 3628800, 1. / 39916800};
  x = min(max(x, splat(-700)), splat(700));
  const Real rounded = x * (1 / kLog2) + kRound;
  const Real rest = x - (rounded - kRound) * kLog2;
  return real_of(bits_of(polynomial<12>(rest, kSeries)) + (bits_of(rounded) << 52));
}

}  // namespace replicaq::simd
