#include "parallelqueue/twister.hpp"

#include <algorithm>
#include <numeric>
#include <stdexcept>
#include <utility>

namespace replicaq::parallelqueue {

void Twister::set_state(std::span<const std::uint32_t> state) {
  if (state.size() != kWords + 1) throw std::invalid_argument("not a state of MT19937");
  std::ranges::copy(state.first(kWords), words_.begin());
  position_ = state.back();
  temper();
}

std::vector<std::uint32_t> Twister::state() const {
  std::vector<std::uint32_t> state(kWords + 1, position_);
  std::ranges::copy(words_, state.begin());
  return state;
}

void Twister::borrow(std::function<std::uint32_t()> lender) {
  lender_ = std::move(lender);
  position_ = kWords;
}

// Matsumoto and Nishimura's recurrence, in three runs so that none wraps around.
std::uint32_t Twister::refill() {
  if (lender_) return lender_();
  constexpr std::size_t kShift = 397;
  const auto twist = [this](std::size_t i, std::size_t next, std::size_t far) {
    const std::uint32_t joined = (words_[i] & 0x80000000U) | (words_[next] & 0x7fffffffU);
    words_[i] = words_[far] ^ (joined >> 1) ^ (-(joined & 1) & 0x9908b0dfU);
  };
  for (std::size_t i = 0; i < kWords - kShift; ++i) twist(i, i + 1, i + kShift);
  for (std::size_t i = kWords - kShift; i < kWords - 1; ++i) twist(i, i + 1, i + kShift - kWords);
  twist(kWords - 1, 0, kShift - 1);
  temper();
  position_ = 1;
  return tempered_[0];
}

void Twister::temper() {
  for (std::size_t i = 0; i < kWords; ++i) {
    std::uint32_t word = words_[i];
    word ^= word >> 11;
    word ^= (word << 7) & 0x9d2c5680U;
    word ^= (word << 15) & 0xefc60000U;
    tempered_[i] = word ^ (word >> 18);
  }
}

Sampler::Sampler(std::uint32_t population, std::uint32_t count) {
  // Python deals if a list of the population is no larger than a set of the sample would be.
  std::uint64_t table = count > 5 ? 4 : 0;
  while (table > 0 && table < std::uint64_t{3} * count) table *= 4;
  if (population <= 21 + table) {
    pool_.resize(population);
  } else {
    taken_.resize(population);
  }
}

void Sampler::draw(Twister& twister, std::span<std::uint32_t> chosen) {
  if (!pool_.empty()) {
    std::iota(pool_.begin(), pool_.end(), 0);
    std::uint32_t left = pool_.size();
    for (std::uint32_t& member : chosen) {
      const std::uint32_t place = twister.below(left--);
      member = std::exchange(pool_[place], pool_[left]);
    }
    return;
  }
  for (std::uint32_t& member : chosen) {
    do {
      member = twister.below(taken_.size());
    } while (std::exchange(taken_[member], 1) != 0);
  }
  for (const std::uint32_t member : chosen) taken_[member] = 0;
}

}  // namespace replicaq::parallelqueue
