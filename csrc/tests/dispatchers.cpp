// Several dispatchers that share a router, and nothing else.
#include <array>

#include "model/router.hpp"
#include "tests/check.hpp"

namespace replicaq::tests {

namespace {

// What view.hpp asks of an engine.
struct IdleServers {
  static std::uint32_t length(std::uint32_t /*s*/, double /*time*/) { return 0; }
  static double free_at(std::uint32_t /*s*/, double time) { return time; }
  static constexpr bool kIdleMeansNoWork = true;
};

// Each of two dispatchers must go round the five servers by itself, however their jobs interleave.
template <class R>
void check_rounds(Model model) {
  model.servers = 5;
  model.candidates = 0;
  model.rule = R();
  Router router(model, {});
  std::vector<Dispatcher> dispatchers(2, Dispatcher(model, {}));
  std::array<std::uint32_t, 2> sent{};
  Chance chance(1);
  const double size = 1;
  for (std::int64_t job = 0; job < 100; ++job) {
    const std::uint32_t which = chance.below(2);
    const Offer offer{nullptr, &size, 1, 1, 0, size, 0.5, job, {}};
    const View view(IdleServers(), nullptr, 0);
    const auto picks = router.route(dispatchers[which], R(), offer, view, 0);
    check(picks.size() == 1 && picks[0].server == sent[which]++ % model.servers);
  }
}

void test_turns_and_memories() {
  Model model;
  check_rounds<InTurn>(model);
  model.user_rule.memory = {0};
  model.user_rule.compiled = [](JobView* job) {
    job->sent[0] = static_cast<std::int64_t>(job->memory[0]++) % job->count;
    job->sent_count = 1;
  };
  check_rounds<Called>(model);
}

void test_buckets_and_the_hook() {
  Model model;
  model.hedging = {.active = true, .quantile = 0.9, .budget = 0.5, .burst = 2};
  Dispatcher busy(model, {});
  const Dispatcher idle = busy;
  busy.hedger.spend();
  check(busy.hedger.tokens() == 1 && idle.hedger.tokens() == 2);

  // Only a job that is done before its hedge is due shortens the delay.
  using Reason = ReplicaEnd::Reason;
  check(busy.listens());
  busy.on_replica_end({Reason::kRejected, 0, 1, false, true});
  busy.on_replica_end({Reason::kServed, 0, 1, true, false});
  check(busy.hedger.delay() == idle.hedger.delay());
  busy.on_replica_end({Reason::kServed, 0, 1, true, true});
  check(busy.hedger.delay() < idle.hedger.delay());
}

}  // namespace

void test_dispatchers() {
  test_turns_and_memories();
  test_buckets_and_the_hook();
}

}  // namespace replicaq::tests
