// The server with the least score among all that a job type may use, in O(log N) for each change.
//
// Each type has a tournament, whose nodes know until when their result holds. A change only marks
// the path above it, and marked nodes are played again when a choice needs them. The choice depends
// on the scores alone, so nothing here is saved, and both engines choose alike.
#pragma once

#include <cstdint>
#include <utility>
#include <vector>

#include "model/model.hpp"
#include "support/buffer.hpp"
#include "support/function_ref.hpp"

namespace replicaq {

class Scoreboard {
 public:
  struct Score {
    double value;
    double until;
  };

  explicit Scoreboard(const Model& model) : model_(&model) {}

  // The server's score may have changed.
  [[gnu::always_inline]] void touch(std::uint32_t server) {
    if (played_.empty() || played_[server] == 0) return;
    played_[server] = 0;
    if (seats_.empty()) return mark({0, model_->servers + server});
    for (std::size_t i = first_seat_[server]; i < first_seat_[server + 1]; ++i) mark(seats_[i]);
  }

  // The index, among the type's servers, of a random one with the least score_of(server) at `time`.
  std::uint32_t choose(std::uint32_t type, double time, double uniform,
                       FunctionRef<Score(std::uint32_t)> score_of);

  std::int64_t effort = 0;  // nodes played

 private:
  struct Node {
    double score = 0;
    double until = -kInfinity;
    std::uint32_t ties = 0;
  };
  struct Seat {
    std::uint32_t type, leaf;
  };

  [[nodiscard]] std::size_t root_of(std::uint32_t type) const {
    return model_->types.first.empty() ? 0 : std::size_t{2} * model_->types.first[type];
  }
  void mark(Seat seat) {
    Node* const tree = &nodes_[root_of(seat.type)];
    for (std::size_t at = seat.leaf; at > 0 && tree[at].until > -kInfinity; at /= 2) {
      tree[at].until = -kInfinity;
    }
  }
  void build();

  const Model* model_;
  Buffer<Node> nodes_;       // empty until the first choice
  std::vector<Seat> seats_;  // by server, with job types
  std::vector<std::size_t> first_seat_;
  std::vector<std::uint8_t> played_;  // by server: whether a score was read since it was touched
};

}  // namespace replicaq
