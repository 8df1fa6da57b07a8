#include "model/redraw.hpp"

#include <numeric>

namespace replicaq {

Redraw::Redraw(const Model& model, const StreamKey& key)
    : model_(&model),
      uniforms_(uniform_distribution(), key, Purpose::kRedraws, 0),
      sizes_(model.service, key, Purpose::kRedraws, 1),
      slowdowns_(model.slowdown, key, Purpose::kRedraws, 2),
      backoffs_(model.timeout.backoff, key, Purpose::kRedraws, 3) {}

double Redraw::size(double job_size) {
  switch (model_->replicas) {
    case Replicas::kIid:
      return sizes_.next();
    case Replicas::kSlowdown:
      return earlier(job_size * slowdowns_.next(), kLongest);
    case Replicas::kIdentical:
      break;
  }
  return job_size;
}

// Fisher and Yates, undone afterwards so that the deck need not be saved.
void Redraw::draw_candidates(std::uint32_t type, std::uint32_t count) {
  const std::uint32_t usable = model_->usable_count(type);
  if (count > 1 && deck_.empty()) {
    deck_.resize(model_->servers);
    std::iota(deck_.begin(), deck_.end(), 0);
  }
  server_.resize(count);
  swaps_.resize(count);
  if (count == 1) {
    server_[0] = model_->usable(type, scale_to(uniform(), usable));
    return;
  }
  for (std::uint32_t i = 0; i < count; ++i) {
    swaps_[i] = i + scale_to(uniform(), usable - i);
    std::swap(deck_[i], deck_[swaps_[i]]);
    server_[i] = model_->usable(type, deck_[i]);
  }
  for (std::uint32_t i = count; i-- > 0;) std::swap(deck_[i], deck_[swaps_[i]]);
}

Offer Redraw::offer(std::int64_t job, std::uint32_t type, double job_size) {
  const Model& model = *model_;
  const std::uint32_t count = std::min(model.sizes_for_each_job(), model.usable_count(type));
  if (model.listed()) draw_candidates(type, count);
  size_.resize(count);
  for (std::uint32_t i = 0; i < count; ++i) {
    size_[i] = model.trace.columns() > 1 ? model.trace.size(job, i) : size(job_size);
  }
  if (model.replicas == Replicas::kIid) job_size = size_[0];
  for (std::uint32_t i = 0; i < count && !model.raw_sizes(); ++i) {
    size_[i] = model.time_at(type, server_[i], size_[i]);
  }
  const std::uint32_t* const servers = model.listed() ? server_.data() : nullptr;
  return {servers, size_.data(), 1, count, type, job_size, uniform(), job, {}};
}

void Redraw::remember() { remembered_ = {uniforms_, sizes_, slowdowns_}; }

void Redraw::undo() {
  if (remembered_.empty()) return;
  uniforms_ = remembered_[0];
  sizes_ = remembered_[1];
  slowdowns_ = remembered_[2];
}

void Redraw::serialize(Archive& archive) {
  uniforms_.serialize(archive, "redraw.uniform");
  sizes_.serialize(archive, "redraw.size");
  slowdowns_.serialize(archive, "redraw.slowdown");
  backoffs_.serialize(archive, "redraw.backoff");
}

}  // namespace replicaq
