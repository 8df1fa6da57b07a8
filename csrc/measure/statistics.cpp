#include "measure/statistics.hpp"

#include <bit>
#include <cmath>
#include <utility>

namespace replicaq {

namespace {

// Adds two rows of doubles, field by field.
template <class Row>
Row sum(const Row& a, const Row& b) {
  using Fields = std::array<double, sizeof(Row) / sizeof(double)>;
  auto total = std::bit_cast<Fields>(a);
  const auto other = std::bit_cast<Fields>(b);
  for (std::size_t i = 0; i < total.size(); ++i) total[i] += other[i];
  return std::bit_cast<Row>(total);
}

// Sums pairs of rows into the first half of a table of kMostBatches rows, and clears the rest.
template <class Row>
void halve(Row* table, std::size_t columns) {
  const std::size_t half = Statistics::kMostBatches / 2 * columns;
  for (std::size_t cell = 0; cell < half; ++cell) {
    const std::size_t first = cell + cell / columns * columns;
    table[cell] = sum(table[first], table[first + columns]);
  }
  std::fill_n(table + half, half, Row{});
}

void absorb(Epoch& into, const Epoch& next) {
  into.fastest = earlier(into.fastest, next.fastest);
  into.slowest = later(into.slowest, next.slowest);
  into.response.merge(next.response);
  into.waiting.merge(next.waiting);
  into.workload.merge(next.workload);
  into.queue_length.merge(next.queue_length);
  for (std::size_t type = 0; type < into.response_by_type.size(); ++type) {
    into.response_by_type[type].merge(next.response_by_type[type]);
  }
}

}  // namespace

Statistics::Statistics(const Options& options, std::uint32_t types)
    : options_(&options),
      types_(types),
      type_batches_(std::size_t{kMostBatches} * types),
      drawn_(options.summed_sizes > 0 ? kMostBatches : 0),
      response_tails_(options.tail_shift),
      waiting_tails_(options.tail_shift) {}

void Statistics::add_typed(Slot index, std::uint32_t type, double stay, bool served, double scale) {
  TypeBatch& sums = type_batches_[std::size_t{index} * types_ + type];
  sums.stay += stay;
  if (!served) return;
  sums.served += 1;
  sums.response += stay;
  sums.response_squared += stay * stay;
  if (options_->distributions_by_type) epoch(index).response_by_type[type].add(bin_of(stay, scale));
}

void Statistics::take_tails(double scale) {
  Epoch& current = epoch(slot_);
  if (!current.response.table() || !current.waiting.table()) return;
  const auto first = static_cast<std::size_t>(current.tick / ticks_);
  // No job waits for longer than its response time.
  const std::uint64_t last_bin = bin_of(current.slowest, scale);
  response_tails_.take_rest(first, slot_, current.response.table(), last_bin);
  waiting_tails_.take_rest(first, slot_, current.waiting.table(), last_bin);
}

void Statistics::add_drawn(const Moments& sizes) {
  if (!drawn_.empty() && measuring()) drawn_[slot_] = sum(drawn_[slot_], sizes);
}

bool Statistics::boundary_starts_epoch() const {
  if (count_ == 0) return true;
  // Epochs start at the powers of two, and at three times those.
  const std::uint32_t odd_part = count_ >> std::countr_zero(count_);
  return options_->find_warmup && odd_part <= 3;
}

bool Statistics::open_batch(Carry carry) {
  const bool starts_epoch = boundary_starts_epoch();
  if (count_ > 0) batches_[count_ - 1].duration = width();
  const bool full = count_ == kMostBatches;
  if (full) merge_batches();
  if (starts_epoch) {
    Epoch& epoch = epochs_.emplace_back();
    epoch.tick = count_ * ticks_;
    epoch.carry = std::move(carry);
    if (options_->distributions_by_type) epoch.response_by_type.resize(types_);
  }
  epoch_of_[count_] = epochs_.size() - 1;
  slot_ = static_cast<Slot>(count_++);
  return full;
}

void Statistics::merge_batches() {
  halve(batches_.data(), 1);
  if (types_ > 0) halve(type_batches_.data(), types_);
  if (!drawn_.empty()) halve(drawn_.data(), 1);
  response_tails_.halve();
  waiting_tails_.halve();
  count_ /= 2;
  ticks_ *= 2;
  std::vector<Epoch> kept;
  for (Epoch& epoch : epochs_) {
    // An epoch that no longer starts with a batch joins the one before it.
    if (std::fmod(epoch.tick, ticks_) != 0) {
      absorb(kept.back(), epoch);
      continue;
    }
    const auto first = static_cast<std::ptrdiff_t>(epoch.tick / ticks_);
    std::fill(epoch_of_.begin() + first, epoch_of_.end(), kept.size());
    kept.push_back(std::move(epoch));
  }
  epochs_ = std::move(kept);
}

void Statistics::close(double time, Carry carry) {
  if (count_ > 0) batches_[count_ - 1] = batches(time).back();
  final_carry_ = std::move(carry);
  slot_ = kLate;
  closed_ = true;
}

std::vector<Batch> Statistics::batches(double now) const {
  std::vector<Batch> started(batches_.begin(), batches_.begin() + count_);
  if (count_ > 0 && !closed_) {
    started.back().duration = later(now - (options_->origin + (count_ - 1) * width()), 0);
  }
  return started;
}

std::vector<Moments> Statistics::drawn() const {
  return {drawn_.begin(), drawn_.begin() + (drawn_.empty() ? 0 : count_)};
}

Flow Statistics::accumulated_flow() const {
  Flow flow{0, 0};
  for (const Batch& batch : batches_) {
    flow.done += batch.served;
    flow.queued += batch.presence;
  }
  return flow;
}

std::vector<TypeBatch> Statistics::type_batches() const {
  return {type_batches_.begin(), type_batches_.begin() + std::ptrdiff_t{count_} * types_};
}

}  // namespace replicaq
