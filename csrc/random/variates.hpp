// Variates that are wanted one at a time. They are drawn in blocks, and only once one is wanted.
#pragma once

#include <string>
#include <vector>

#include "random/distribution.hpp"
#include "random/stream.hpp"

namespace replicaq {

// Uniform in (0, 1), and exponential of mean 1.
const Distribution& uniform_distribution();
const Distribution& exponential_distribution();

class Variates {
 public:
  // `distribution` must outlive this.
  Variates(const Distribution& distribution, const StreamKey& key, Purpose purpose,
           std::uint64_t position = 0)
      : distribution_(&distribution), stream_(make_stream(key, purpose, position)) {}

  [[gnu::always_inline]] double next() {
    if (left_ == 0) [[unlikely]] {
      refill();
    }
    return drawn_[--left_];
  }

  // As "stream.`name`", and "drawn.`drawn_name`" if that differs.
  void serialize(Archive& archive, const std::string& name, const std::string& drawn_name = "");

 private:
  void refill();

  const Distribution* distribution_;
  std::vector<double> drawn_;
  std::size_t left_ = 0;
  Stream stream_;
};

}  // namespace replicaq
