#include "random/variates.hpp"

namespace replicaq {

const Distribution& uniform_distribution() {
  static const Distribution distribution("uniform", {}, {}, {}, 1, 0);
  return distribution;
}

const Distribution& exponential_distribution() {
  static const Distribution distribution("exponential", {}, {}, {}, 1, 0);
  return distribution;
}

void Variates::refill() {
  drawn_.resize(kBlockRoom);
  distribution_->fill(stream_, drawn_.data(), kBlock);
  left_ = kBlock;
}

void Variates::serialize(Archive& archive, const std::string& name, const std::string& drawn_name) {
  // One that was never used is left out.
  if (archive.reading() ? !archive.has("stream." + name) : drawn_.empty()) return;
  serialize_stream(archive, name, stream_);
  drawn_.resize(left_);
  archive.list("drawn." + (drawn_name.empty() ? name : drawn_name), drawn_);
  left_ = drawn_.size();
  Archive::require(left_ <= kBlock, "drawn." + name);
  drawn_.resize(kBlockRoom);
}

}  // namespace replicaq
