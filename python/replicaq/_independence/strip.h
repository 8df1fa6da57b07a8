// The inner loop of dHSIC: the product kernel between many rows and a strip of 32 rows.
//
// Each row of the strip has a lane of its own, and lanes never mix, so every vector width gives
// the same bits. Nothing compares vectors, which gcc would do one lane at a time in a template
// that is inlined into a function with a wider target.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>

#ifdef __x86_64__
#include <xmmintrin.h>
#endif

namespace replicaq::dhsic {

inline constexpr std::ptrdiff_t kStrip = 32;
// Added to the denominator of a chi-square term, so that 0/0 is 0.
inline constexpr double kTiny = 1e-300;

// A variable's kernel is either computed from its coordinates or looked up in its table.
struct Strip {
  std::ptrdiff_t coordinates;
  const double* rates;             // [coordinate]: log2(e) / 2σ²
  const std::uint8_t* chi_square;  // [coordinate]
  const double* points;            // [row][coordinate]
  const double* strip_points;      // [coordinate][lane]
  std::ptrdiff_t tables;
  const std::int32_t* lines;    // [row][table]: a line of strip_kernels
  const double* strip_kernels;  // [line][lane]: the kernel between one level and the strip
  const double* weights;        // [row]
};

template <int Width>
struct Lanes {
  // NOLINTBEGIN(modernize-use-using): gcc drops a dependent vector_size from an alias.
  typedef double Reals __attribute__((vector_size(8 * Width)));
  typedef std::uint64_t Bits __attribute__((vector_size(8 * Width)));
  // NOLINTEND(modernize-use-using)
};

// x becomes 2^-x, for x >= 0, within a few units of the last place; 0 from x = 1000 on.
// The exponentials of libm and numpy differ between processors.
template <int Width>
[[gnu::always_inline]] inline void decay(typename Lanes<Width>::Reals& x) {
  using Reals = typename Lanes<Width>::Reals;
  using Bits = typename Lanes<Width>::Bits;
  constexpr double kRound = 0x1.8p52;
  constexpr std::uint64_t kBitsOf1000 = 0x408f400000000000;
  // (2^r - 1) / r, interpolated at the ten Chebyshev nodes of [-1/2, 1/2].
  constexpr std::array<double, 10> k = {0.6931471805599462,     0.24022650695910075,
                                        0.05550410866465167,    0.009618129107618665,
                                        0.0013333558200794592,  0.00015403530424776529,
                                        1.5252672924850737e-05, 1.3215451633221434e-06,
                                        1.0205905413765595e-07, 7.070977866508139e-09};

  // The low bits of `shifted` hold the whole number nearest to -x, and r is what is left.
  const Reals shifted = kRound - x;
  const Reals r = (kRound - shifted) - x;
  // Estrin's scheme has short chains, which the processor can overlap.
  const Reals r2 = r * r;
  const Reals r4 = r2 * r2;
  const Reals low = (k[0] + r * k[1]) + r2 * (k[2] + r * k[3]);
  const Reals high = (k[4] + r * k[5]) + r2 * (k[6] + r * k[7]) + r4 * (k[8] + r * k[9]);
  const Reals series = 1.0 + r * (low + r4 * high);
  const Bits in_range = -((reinterpret_cast<Bits>(x) - kBitsOf1000) >> 63);
  const Bits scaled = reinterpret_cast<Bits>(series) + (reinterpret_cast<Bits>(shifted) << 52);
  x = reinterpret_cast<Reals>(scaled & in_range);
}

inline double decayed(double exponent) {
  Lanes<2>::Reals x = {exponent, exponent};
  decay<2>(x);
  return x[0];
}

// lines[i][lane] = sources[lane][i]. Eight lanes fill a cache line, and their pointers fit in
// registers.
inline void transpose(const double* const* sources, std::ptrdiff_t count, double* lines) {
  for (std::ptrdiff_t lane = 0; lane < kStrip; lane += 8) {
    std::array<const double*, 8> from{};
    std::copy_n(sources + lane, 8, from.begin());
    for (std::ptrdiff_t i = 0; i < count; ++i) {
#pragma GCC unroll 4
      for (std::ptrdiff_t k = 0; k < 8; k += 2) {
        const Lanes<2>::Reals pair = {from[k][i], from[k + 1][i]};
        std::memcpy(lines + i * kStrip + lane + k, &pair, sizeof pair);
      }
    }
  }
}

// Four vectors at a time are what the registers of every instruction set can hold.
template <int Width>
[[gnu::always_inline]] inline void sum_four_vectors(const Strip& strip, std::ptrdiff_t lane,
                                                    std::ptrdiff_t begin, std::ptrdiff_t end,
                                                    double* sums) {
  using Reals = typename Lanes<Width>::Reals;
  // NOLINTBEGIN(*-avoid-c-arrays): a template argument would lose the vector's attributes.
  Reals total[4] = {};
  for (std::ptrdiff_t row = begin; row < end; ++row) {
    Reals kernel[4] = {};
    // NOLINTEND(*-avoid-c-arrays)
    Reals other;
    for (std::ptrdiff_t c = 0; c < strip.coordinates; ++c) {
      const double point = strip.points[row * strip.coordinates + c];
      const double* others = strip.strip_points + c * kStrip + lane;
      const bool chi_square = strip.chi_square[c] != 0;
#pragma GCC unroll 4
      for (std::ptrdiff_t v = 0; v < 4; ++v) {
        std::memcpy(&other, others + v * Width, sizeof other);
        Reals distance = (other - point) * (other - point);
        if (chi_square) distance /= other + point + kTiny;
        kernel[v] += distance * strip.rates[c];
      }
    }
#pragma GCC unroll 4
    for (std::ptrdiff_t v = 0; v < 4; ++v) {
      if (strip.coordinates > 0) {
        decay<Width>(kernel[v]);
        kernel[v] *= strip.weights[row];
      } else {
        kernel[v] += strip.weights[row];
      }
    }
    for (std::ptrdiff_t t = 0; t < strip.tables; ++t) {
      const double* line = strip.strip_kernels + strip.lines[row * strip.tables + t] * kStrip;
#pragma GCC unroll 4
      for (std::ptrdiff_t v = 0; v < 4; ++v) {
        std::memcpy(&other, line + lane + v * Width, sizeof other);
        kernel[v] *= other;
      }
    }
#pragma GCC unroll 4
    for (std::ptrdiff_t v = 0; v < 4; ++v) total[v] += kernel[v];
  }
#pragma GCC unroll 4
  for (std::ptrdiff_t v = 0; v < 4; ++v) {
    const Reals sum = total[v];
    std::memcpy(sums + lane + v * Width, &sum, sizeof sum);
  }
}

template <int Width>
[[gnu::always_inline]] inline void sum_lanes(const Strip& strip, std::ptrdiff_t begin,
                                             std::ptrdiff_t end, double* sums) {
  for (std::ptrdiff_t lane = 0; lane < kStrip; lane += std::ptrdiff_t{4} * Width) {
    sum_four_vectors<Width>(strip, lane, begin, end, sums);
  }
}

[[gnu::noinline]] inline void sum_portable(const Strip& strip, std::ptrdiff_t begin,
                                           std::ptrdiff_t end, double* sums) {
  sum_lanes<2>(strip, begin, end, sums);
}

#ifdef __x86_64__
[[gnu::target("avx2")]] inline void sum_avx2(const Strip& strip, std::ptrdiff_t begin,
                                             std::ptrdiff_t end, double* sums) {
  sum_lanes<4>(strip, begin, end, sums);
}

[[gnu::target("avx512f")]] inline void sum_avx512(const Strip& strip, std::ptrdiff_t begin,
                                                  std::ptrdiff_t end, double* sums) {
  sum_lanes<8>(strip, begin, end, sums);
}
#endif

// sums[lane] = Σ weights[row] · K(row, lane), over the rows from begin up to end.
// The caller vouches that the processor has vectors of `width` doubles.
inline void sum_rows(const Strip& strip, [[maybe_unused]] int width, std::ptrdiff_t begin,
                     std::ptrdiff_t end, double* sums) {
#ifdef __x86_64__
  // Subnormal products are a hundred times slower here, and vanish beside the diagonal's 1.
  const unsigned mode = _mm_getcsr();
  _mm_setcsr(mode | _MM_FLUSH_ZERO_ON);
  (width == 8 ? sum_avx512 : width == 4 ? sum_avx2 : sum_portable)(strip, begin, end, sums);
  _mm_setcsr(mode);
#else
  sum_portable(strip, begin, end, sums);
#endif
}

}  // namespace replicaq::dhsic
