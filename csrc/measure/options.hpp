// What a run measures and records. Python validates it; replications share it, read-only.
#pragma once

#include <cstdint>
#include <vector>

namespace replicaq {

struct Options {
  double origin = 0;         // jobs that arrive earlier are not measured
  bool find_warmup = false;  // keep epochs, so that the warm-up can be cut afterwards
  double batch_width = 1;    // at first; it doubles as the run grows
  // The distributions of workload and queue length are sampled at the servers below this.
  std::uint32_t sampled_servers = 1;
  std::uint32_t tail_shift = 5;    // a cell of Tails has 2 to this power of bins
  std::uint32_t summed_sizes = 0;  // the positions whose drawn sizes are summed for each batch
  bool by_server = false;
  bool distributions_by_type = false;
  bool log_jobs = false;
  bool log_replicas = false;
  bool stepped = false;  // queue lengths may be asked for at any time

  std::vector<double> snapshot_times;  // rising
  std::vector<std::uint32_t> watched;  // empty for all servers
  std::vector<std::uint32_t> column;   // of each server in a snapshot, or kNone; empty for all

  std::uint64_t most_members = 0;          // replicas kept for the snapshots' hypergraphs
  std::uint64_t most_live = 0;             // replicas in the system
  std::uint64_t most_logged = UINT64_MAX;  // jobs or replicas
  // After the horizon, arrivals stop once the replicas have both quadrupled and passed this many.
  std::uint64_t most_while_draining = UINT64_MAX;
};

}  // namespace replicaq
