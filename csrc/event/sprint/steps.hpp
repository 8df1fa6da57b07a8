// What the steps of every sprint share; see sprint.hpp.
#pragma once

#include "event/instants.hpp"

namespace replicaq {

// What stays put during a sprint.
template <class Servers>
struct Track {
  using Replica = typename Servers::Replica;
  using Server = std::remove_reference_t<decltype(std::declval<Servers&>()[0])>;

  Server* servers;
  Replica* pool;
  Job* jobs;  // or null
  Batch* batches;
  Batch* batch;         // the present one
  double* server_busy;  // or null
  Ledger::Slot slot;

  [[gnu::always_inline]] void place(Replica& replica, double t, std::uint32_t position,
                                    std::uint32_t s) const {
    replica.arrival = t;
    replica.server = s;
    replica.position = position;
    replica.slot = slot;
  }

  // As OneWorker::book(), before the workload jumps.
  [[gnu::always_inline]] void book(Server& server, double t) const {
    const Booking booking = owed_by(server, t);
    server.booked = t;
    batch->busy += booking.busy;
    batch->area += booking.area;
    if (server_busy) server_busy[&server - servers] += booking.busy;
  }

  [[nodiscard, gnu::always_inline]] Job& pair_job(std::uint32_t r) const { return jobs[r / 2]; }

  // kNone stands for replica 0; see Service::prefetch_replica.
  [[gnu::always_inline]] void prefetch_replica(std::uint32_t r) const {
    prefetch(&pool[or_zero(r)]);
  }
  static std::uint32_t or_zero(std::uint32_t r) { return r + static_cast<int>(r == kNone); }
};

template <class Servers, Uses kUses>
class Steps : public Instants<Servers, kUses> {
 public:
  using Instants<Servers, kUses>::Instants;

 protected:
  [[gnu::always_inline]] void count_served(Ledger::Slot slot, Batch& batch, double response,
                                           double waiting) {
    if (Ledger::measured(slot)) [[likely]] {
      this->served_.add(this->ledger, slot, response, waiting);
    } else {
      batch.served += 1;
    }
  }

  // Gives a job's room back.
  [[gnu::always_inline]] void release(std::uint32_t first, Ledger::Slot slot) {
    this->awaited_ -= static_cast<int>(slot != Ledger::kLate);
    this->live_.release(first);
  }
};

}  // namespace replicaq
