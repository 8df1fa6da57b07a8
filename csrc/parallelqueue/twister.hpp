// The generator of Python's `random` module: MT19937, and the ways in which Python reads it.
#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <functional>
#include <span>
#include <vector>

namespace replicaq::parallelqueue {

class Twister {
 public:
  static constexpr std::uint32_t kWords = 624;

  // The words and then the position, as in random.getstate().
  void set_state(std::span<const std::uint32_t> state);
  [[nodiscard]] std::vector<std::uint32_t> state() const;
  // Takes every word from `lender` instead, for when Python draws from the same stream.
  void borrow(std::function<std::uint32_t()> lender);

  std::uint32_t word() { return position_ < kWords ? tempered_[position_++] : refill(); }

  // random.random()
  double uniform() {
    const std::uint64_t high = word() >> 5;
    return static_cast<double>(static_cast<std::int64_t>(high << 26 | word() >> 6)) * 0x1p-53;
  }

  // random.randrange(bound), for a bound of 1 or more.
  std::uint32_t below(std::uint32_t bound) {
    const int unused = std::countl_zero(bound);
    for (;;) {
      if (const std::uint32_t value = word() >> unused; value < bound) return value;
    }
  }

 private:
  std::uint32_t refill();
  void temper();

  std::array<std::uint32_t, kWords> words_{}, tempered_{};
  std::uint32_t position_ = kWords;
  std::function<std::uint32_t()> lender_;
};

// random.sample(range(population), count)
class Sampler {
 public:
  Sampler(std::uint32_t population, std::uint32_t count);
  void draw(Twister& twister, std::span<std::uint32_t> chosen);

 private:
  std::vector<std::uint32_t> pool_;  // Python deals from a small population,
  std::vector<std::uint8_t> taken_;  // and redraws repeats in a large one
};

}  // namespace replicaq::parallelqueue
