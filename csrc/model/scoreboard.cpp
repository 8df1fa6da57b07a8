#include "model/scoreboard.hpp"

#include <numeric>

namespace replicaq {

void Scoreboard::build() {
  const JobTypes& types = model_->types;
  nodes_.resize(2 * (types.count() == 0 ? model_->servers : types.servers.size()));
  played_.resize(model_->servers);
  if (types.count() == 0) return;
  first_seat_.resize(model_->servers + 1);
  for (const std::uint32_t server : types.servers) ++first_seat_[server];
  std::partial_sum(first_seat_.begin(), first_seat_.end(), first_seat_.begin());
  seats_.resize(types.servers.size());
  for (std::uint32_t type = 0; type < types.count(); ++type) {
    const std::uint32_t count = model_->usable_count(type);
    for (std::uint32_t i = 0; i < count; ++i) {
      seats_[--first_seat_[model_->usable(type, i)]] = {type, count + i};
    }
  }
}

std::uint32_t Scoreboard::choose(std::uint32_t type, double time, double uniform,
                                 FunctionRef<Score(std::uint32_t)> score_of) {
  if (nodes_.empty()) build();
  const std::uint32_t count = model_->usable_count(type);
  Node* const tree = &nodes_[root_of(type)];
  const auto play = [&](auto& self, std::size_t at) -> void {
    ++effort;
    if (at >= count) {
      const std::uint32_t server = model_->usable(type, at - count);
      const Score score = score_of(server);
      played_[server] = 1;
      tree[at] = {score.value, score.until, 1};
      return;
    }
    const Node& a = tree[2 * at];
    const Node& b = tree[2 * at + 1];
    if (a.until <= time) self(self, 2 * at);
    if (b.until <= time) self(self, 2 * at + 1);
    tree[at] = {earlier(a.score, b.score), earlier(a.until, b.until),
                select(a.score <= b.score, a.ties, 0) + select(b.score <= a.score, b.ties, 0)};
  };
  if (tree[1].until <= time) play(play, 1);
  std::uint32_t skip = scale_to(uniform, tree[1].ties);
  std::size_t at = 1;
  while (at < count) {
    const std::uint32_t left = select(tree[2 * at].score == tree[1].score, tree[2 * at].ties, 0);
    at = 2 * at + static_cast<std::size_t>(skip >= left);
    skip -= select(skip >= left, left, 0);
  }
  return at - count;
}

}  // namespace replicaq
