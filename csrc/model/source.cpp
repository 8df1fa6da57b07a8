#include "model/source.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace replicaq {

namespace {

constexpr int kOwnStreams = 8;
// Decoding is quadratic in d but vectorized; past this, shuffling is quicker.
constexpr int kMostDecoded = 64;
// Past this, blocks are short, to bound their memory and the time between two interrupts.
constexpr int kWide = 256;
// Past this, a block's servers would push each other out of the cache.
constexpr int kMostPrefetched = 8;

}  // namespace

Source::Source(const Model& model, const StreamKey& key)
    : model_(&model),
      arrivals_(model.arrivals),
      capacity_(model.sizes_for_each_job() > kWide ? kLanes : kBlock),
      interarrival_stream_(make_stream(key, Purpose::kInterarrival)),
      type_stream_(make_stream(key, Purpose::kTypes)),
      tie_stream_(make_stream(key, Purpose::kTies)),
      scratch_(kBlockRoom) {
  block.width = static_cast<int>(model.sizes_for_each_job());
  block.listed = model.listed();
  block.stride = capacity_ + kLookahead;
  const std::size_t cells = static_cast<std::size_t>(block.width) * block.stride;
  block.arrival.resize(block.stride);
  block.server.resize(cells);
  block.size.resize(cells);
  const bool redraws = model.timeout.retries > 0 || (model.calls_user() && !model.listed());
  std::visit(
      [&](const auto& rule) {
        if (rule.kReadsJobSize || redraws) block.job_size.resize(block.stride);
        if (rule.kReadsUniform || (rule.kRanks && !model.listed()))
          block.uniform.resize(block.stride);
      },
      model.rule);
  for (int position = 0; position < std::min(block.width, kOwnStreams); ++position) {
    candidate_streams_.push_back(make_stream(key, Purpose::kCandidates, position));
    size_streams_.push_back(make_stream(key, Purpose::kSizes, position));
    slowdown_streams_.push_back(make_stream(key, Purpose::kSlowdowns, position));
  }
  const JobTypes& types = model.types;
  if (types.count() > 0) block.type.resize(block.stride);
  if (!model.listed()) return;
  if (types.count() > 0) {
    deck_.resize(types.servers.size());
  } else if (block.width > kMostDecoded && model.trace.servers.empty()) {
    deck_.resize(model.servers);
  }
  std::iota(deck_.begin(), deck_.end(), 0);
  if (features_of(model).has(Feature::kFewerCandidates)) block.available.resize(block.stride);
}

Moments Source::draw(Block& into, const Lookups& servers) {
  fill_arrivals(into);
  if (into.jobs == 0) return {};
  if (!into.uniform.empty()) kernels().uniform(tie_stream_, into.uniform.data(), capacity_, 1, 0);
  if (!into.type.empty()) fill_types(into);
  if (into.listed) fill_candidates(into);
  const Moments sizes = fill_sizes(into, servers);
  if (into.listed) apply_speeds(into);
  if (model_->replays()) replayed_ += into.jobs;
  return sizes;
}

void Source::set_interarrival(Distribution interarrival, ArrivalProcess arrivals) {
  if (model_->replays()) return;
  other_interarrival_ = std::make_shared<const Distribution>(std::move(interarrival));
  arrivals_ = arrivals;
}

int Source::arrivals_by(int begin, double time) const {
  const double* first = block.arrival.data() + begin;
  const double* last = block.arrival.data() + block.jobs;
  return static_cast<int>((last[-1] <= time ? last : std::upper_bound(first, last, time)) - first);
}

void Source::serialize(Archive& archive, int& cursor) {
  archive.value("source.last_arrival", last_arrival_);
  archive.value("source.replayed", replayed_);
  archive.below("source.replayed", model_->trace.times.size() + 1);
  serialize_stream(archive, "gaps", interarrival_stream_);
  serialize_stream(archive, "types", type_stream_);
  serialize_stream(archive, "ties", tie_stream_);
  for (std::size_t i = 0; i < size_streams_.size(); ++i) {
    const std::string position = std::to_string(i);
    serialize_stream(archive, "candidates." + position, candidate_streams_[i]);
    serialize_stream(archive, "sizes." + position, size_streams_[i]);
    serialize_stream(archive, "slowdowns." + position, slowdown_streams_[i]);
  }
  if (summed_sizes > 0) {
    archive.value("source.sizes.count", drawn.count);
    archive.value("source.sizes.sum", drawn.sum);
    archive.value("source.sizes.squares", drawn.squares);
  }
  archive.array("source.deck", deck_);
  archive.below("source.deck", deck_.size());

  // The jobs that are drawn and have yet to arrive.
  archive.value("drawn.end", block.jobs);
  archive.below("drawn.end", capacity_ + 1);
  archive.value("drawn.begin", cursor);
  archive.below("drawn.begin", block.jobs + 1);
  const auto rows = [&]<class T>(const std::string& name, Buffer<T>& cells) {
    if (cells.empty()) return;
    const std::size_t jobs = block.jobs - cursor;
    const std::size_t width = cells.size() / block.stride;
    std::vector<T> packed(jobs * width);
    const auto cell = [&](std::size_t k) -> T& {
      return cells[k % width * block.stride + cursor + k / width];
    };
    for (std::size_t k = 0; k < packed.size(); ++k) packed[k] = cell(k);
    archive.array(name, packed);
    for (std::size_t k = 0; k < packed.size(); ++k) cell(k) = packed[k];
  };
  rows("drawn.arrival", block.arrival);
  rows("drawn.server", block.server);
  archive.below("drawn.server", model_->servers);
  rows("drawn.size", block.size);
  rows("drawn.job_size", block.job_size);
  rows("drawn.uniform", block.uniform);
  rows("drawn.type", block.type);
  if (!block.type.empty()) archive.below("drawn.type", model_->types.count());
  rows("drawn.candidates", block.available);
  if (!block.available.empty()) archive.below("drawn.candidates", block.width + 1);
}

Stream& Source::at(std::vector<Stream>& streams, int position) {
  return streams[std::min(position, kOwnStreams - 1)];
}

void Source::fill_arrivals(Block& into) {
  const Distribution& interarrival =
      other_interarrival_ ? *other_interarrival_ : model_->interarrival;
  double* times = into.arrival.data();
  switch (arrivals_) {
    case ArrivalProcess::kTrace:
      return replay_arrivals(into);
    case ArrivalProcess::kRenewal:
      interarrival.fill(interarrival_stream_, times, capacity_);
      break;
    case ArrivalProcess::kSlotted:
      interarrival.fill(interarrival_stream_, times, capacity_);
      for (int j = 0; j < capacity_; ++j) times[j] = (std::floor(times[j]) + 1) * model_->slot;
      break;
  }
  into.jobs = capacity_;
  kernels().accumulate(times, capacity_, last_arrival_);
  last_arrival_ = times[capacity_ - 1];
}

void Source::replay_arrivals(Block& into) const {
  const Trace& trace = model_->trace;
  double* times = into.arrival.data();
  into.jobs = static_cast<int>(std::min<std::size_t>(capacity_, trace.times.size() - replayed_));
  for (int j = 0; j < into.jobs; ++j) times[j] = trace.times[replayed_ + j] * trace.stretch;
}

void Source::fill_types(Block& into) {
  kernels().uniform(type_stream_, scratch_.data(), capacity_, 1, 0);
  for (int j = 0; j < into.jobs; ++j) into.type[j] = model_->types.choice.pick(scratch_[j]);
}

void Source::fill_candidates(Block& into) {
  const std::size_t stride = into.stride;
  if (!model_->trace.servers.empty()) {
    const std::int64_t* given = &model_->trace.servers[replayed_ * into.width];
    for (int j = 0; j < into.jobs; ++j) {
      for (int i = 0; i < into.width; ++i) into.server[i * stride + j] = *given++;
    }
  } else if (!deck_.empty()) {
    shuffle_candidates(into);
  } else {
    for (int i = 0; i < into.width; ++i) {
      kernels().below(at(candidate_streams_, i), &into.server[i * stride], capacity_,
                      model_->servers - i);
    }
    kernels().make_distinct(into.server.data(), into.stride, into.width, capacity_);
  }
}

// Fisher and Yates, stopped after d cards. With job types a card is an index into their tables,
// which apply_speeds() turns into a server.
void Source::shuffle_candidates(Block& into) {
  const JobTypes& types = model_->types;
  const std::size_t stride = into.stride;
  double* uniforms = into.size.data();  // free until the sizes are drawn
  for (int i = 0; i < into.width; ++i) {
    kernels().uniform(at(candidate_streams_, i), uniforms + i * stride, capacity_, 1, 0);
  }
  for (int j = 0; j < into.jobs; ++j) {
    std::uint32_t* cards = deck_.data();
    std::uint32_t count = model_->servers;
    if (types.count() > 0) {
      cards += types.first[into.type[j]];
      count = types.first[into.type[j] + 1] - types.first[into.type[j]];
    }
    const std::uint32_t drawn = std::min(count, model_->candidates);
    if (!into.available.empty()) into.available[j] = drawn;
    for (std::uint32_t i = 0; i < drawn; ++i) {
      std::swap(cards[i], cards[i + scale_to(uniforms[i * stride + j], count - i)]);
      into.server[i * stride + j] = cards[i];
    }
  }
}

void Source::replay_sizes(double* row, int column, int jobs) const {
  const Trace& trace = model_->trace;
  const std::size_t columns = trace.columns();
  for (int j = 0; j < jobs; ++j) row[j] = trace.sizes[(replayed_ + j) * columns + column];
}

Moments Source::fill_sizes(Block& into, Lookups servers) {
  const Model& model = *model_;
  const int jobs = into.jobs;
  double* first = into.size.data();
  const bool servers_known = into.listed && into.type.empty();
  if (!servers_known || into.width > kMostPrefetched) servers.table = nullptr;
  servers.index = into.server.data();
  if (model.replays()) {
    replay_sizes(first, 0, jobs);
  } else {
    model.service.fill(size_streams_[0], first, jobs, servers);
  }
  if (!into.job_size.empty()) std::copy_n(first, jobs, into.job_size.data());

  for (int i = 1; i < into.width; ++i) {
    double* row = first + static_cast<std::size_t>(i) * into.stride;
    servers.index += into.stride;
    if (model.trace.sizes.size() > model.trace.times.size()) {
      replay_sizes(row, i, jobs);
    } else if (model.replicas == Replicas::kIid) {
      model.service.fill(at(size_streams_, i), row, jobs, servers);
    } else {
      std::copy_n(first, jobs, row);
    }
  }
  Moments of_block;
  for (int i = 0; i < std::min(summed_sizes, into.width); ++i) {
    of_block.add(std::span(first + static_cast<std::size_t>(i) * into.stride, jobs));
  }
  if (model.replicas != Replicas::kSlowdown) return of_block;
  for (int i = 0; i < into.width; ++i) {
    double* row = first + static_cast<std::size_t>(i) * into.stride;
    model.slowdown.fill(at(slowdown_streams_, i), scratch_.data(), jobs);
    for (int j = 0; j < jobs; ++j) row[j] = earlier(row[j] * scratch_[j], kLongest);
  }
  return of_block;
}

void Source::apply_speeds(Block& into) const {
  const JobTypes& types = model_->types;
  const bool divides = !model_->equal_speeds() && !model_->raw_sizes();
  if (types.count() == 0 && !divides) return;
  // Without speeds, cards only turn into servers, which is quicker row by row.
  if (!divides && into.available.empty()) {
    for (std::size_t i = 0; i < static_cast<std::size_t>(into.width); ++i) {
      for (std::uint32_t& card : std::span(&into.server[i * into.stride], into.jobs)) {
        card = types.servers[card];
      }
    }
    return;
  }
  for (int j = 0; j < into.jobs; ++j) {
    for (std::size_t i = 0; i < into.candidates(j); ++i) {
      const std::size_t cell = i * into.stride + j;
      std::uint32_t& server = into.server[cell];
      const double type_speed = types.speeds.empty() ? 1 : types.speeds[server];
      if (types.count() > 0) server = types.servers[server];
      if (!divides) continue;
      into.size[cell] = earlier(into.size[cell] / (model_->speed(server) * type_speed), kLongest);
    }
  }
}

}  // namespace replicaq
