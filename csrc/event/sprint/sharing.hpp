// A sprint's steps under PS and LAS; see sprint.hpp.
#pragma once

#include "event/ranked_servers.hpp"
#include "event/sprint/steps.hpp"

namespace replicaq {

template <Uses kUses>
class SharingSteps : public Steps<RankedServers, kUses> {
  using Base = Steps<RankedServers, kUses>;
  using Replica = RankedReplica;
  using Server = RankedServer;

 public:
  using Base::Base;

 protected:
  using Base::calendar_, Base::live_, Base::mark_finished, Base::pending_, Base::servers_,
      Base::settle;

  [[gnu::always_inline]] void close(Replica& replica, std::uint32_t first, Batch& batch,
                                    double response) {
    this->count_served(replica.slot, batch, response, 0);
    replica.state = State::kGone;
    this->release(first, replica.slot);
  }

  // Processor sharing

  [[gnu::always_inline]] void aim(Server& server, std::uint32_t s, double t, double key) {
    server.next = later(snap_to_round(t + (key - server.level) * server.length), t);
    calendar_.push(server.next, s);
  }

  [[gnu::always_inline]] static void enter(const Track<RankedServers>& track, double t,
                                           std::uint32_t r, std::uint32_t position, std::uint32_t s,
                                           double size) {
    Server& server = track.servers[s];
    Replica& replica = track.pool[r];
    track.place(replica, t, position, s);
    replica.time = t;
    replica.state = State::kSharing;
    replica.size = replica.remaining = size;
    track.book(server, t);
    server.free = later(server.free, t) + size;
  }

  [[gnu::always_inline]] void share(const Track<RankedServers>& track, double t, std::uint32_t r,
                                    std::uint32_t position, std::uint32_t s, double size) {
    enter(track, t, r, position, s, size);
    Server& server = track.servers[s];
    Replica& replica = track.pool[r];
    const std::uint32_t others = server.length;
    server.group_size() = server.length = others + 1;
    double least = size;
    if (others == 0) {
      server.level = 0;
      server.rising = true;
      server.tail = r;
      server.joined = 1;
      replica.order = 0;
      replica.key = size;
      replica.child = kNone;
    } else {
      server.level += (t - server.begun) / others;
      replica.order = server.joined++;
      replica.key = server.level + size;
      least = earlier(replica.key, track.pool[server.tail].key);
      server.tail = PairingHeaps(track.pool).insert(server.tail, r);
    }
    server.begun = t;
    aim(server, s, t, least);
  }

  // Takes a replica out of a server whose level is up to date. False if none is left.
  [[gnu::always_inline]] bool unshare(const Track<RankedServers>& track, Server& server,
                                      std::uint32_t r, double t) {
    server.begun = t;
    server.group_size() = --server.length;
    if (server.length > 0) {
      server.tail = PairingHeaps(track.pool).remove(server.tail, r);
      return true;
    }
    server.tail = kNone;
    server.rising = false;
    server.next = kInfinity;
    server.free = t;
    return false;
  }

  template <bool kPair>
  [[gnu::always_inline]] void end_shared(const Track<RankedServers>& track, double t,
                                         std::uint32_t s) {
    Server& server = track.servers[s];
    const std::uint32_t r = server.tail;
    Replica& replica = track.pool[r];
    server.level = later(server.level, replica.key);
    if (unshare(track, server, r, t)) {
      const double key = track.pool[server.tail].key;
      if (key <= server.level) [[unlikely]] {
        server.tail = PairingHeaps(track.pool).insert(server.tail, r);
        server.group_size() = ++server.length;
        calendar_.push(t, s);
        return settle();
      }
      aim(server, s, t, key);
    }
    Batch& batch = track.batches[replica.slot];
    const double response = t - replica.arrival;
    batch.useful += replica.size;
    batch.presence += response;
    if constexpr (kPair) {
      Replica& other = track.pool[r ^ 1];
      Server& across = track.servers[other.server];
      track.book(across, t);
      across.level += (t - across.begun) / across.length;
      const double service = later(other.size - (other.key - across.level), 0);
      across.free -= other.size - service;
      batch.wasted += service;
      batch.presence += response;
      other.state = State::kGone;
      if (unshare(track, across, r ^ 1, t))
        aim(across, other.server, t, track.pool[across.tail].key);
    }
    close(replica, kPair ? r & ~1U : r, batch, response);
  }

  // Follows the links that coming events will follow, a level deeper for each nearer one.
  template <bool kPair>
  [[gnu::always_inline]] void prefetch_ahead(const Track<RankedServers>& track) const {
    const auto ending = [&](std::uint32_t ahead) {
      return track.or_zero(track.servers[calendar_.upcoming(ahead)].tail);
    };
    prefetch(&track.servers[calendar_.upcoming(8)]);
    const std::uint32_t far = ending(5);
    const std::uint32_t mid = ending(3);
    prefetch(&track.pool[kPair ? far & ~1U : far]);
    prefetch(&track.pool[kPair ? far | 1 : far].child);
    track.prefetch_replica(track.pool[mid].child);
    if constexpr (kPair) {
      prefetch(&track.pool[far | 1]);
      prefetch(&track.servers[track.pool[mid ^ 1].server]);
      track.prefetch_replica(track.pool[mid ^ 1].child);
      const std::uint32_t near = ending(1);
      track.prefetch_replica(track.servers[track.pool[near ^ 1].server].tail);
      track.prefetch_replica(track.pool[track.or_zero(track.pool[near].child)].next);
    }
  }

  // Least attained service

  [[gnu::always_inline]] void overtake(const Track<RankedServers>& track, double t, std::uint32_t r,
                                       std::uint32_t position, std::uint32_t s, double size) {
    enter(track, t, r, position, s, size);
    Server& server = track.servers[s];
    Replica& replica = track.pool[r];
    SuspendedGroups& suspended = servers_.suspended();
    replica.key = size;
    replica.order = 0;
    if (server.length++ > 0) {
      replica.order = server.joined;
      const double level = server.level + (t - server.begun) / server.group_size();
      if (level > 0) [[likely]] {
        suspended.push(s, {level, replica.order, server.tail, server.group_size()});
        server.layered = true;
        server.tail = kNone;
        server.group_size() = 0;
      }
    }
    server.joined = replica.order + 1;
    server.level = 0;
    server.begun = t;
    server.rising = true;
    server.tail = PairingHeaps(track.pool).insert(server.tail, r);
    const double level = earlier(track.pool[server.tail].key, suspended.newest(s).level);
    server.next = later(snap_to_round(t + level * ++server.group_size()), t);
    calendar_.push(server.next, s);
  }

  [[gnu::always_inline]] void end_least_served(const Track<RankedServers>& track, double t,
                                               std::uint32_t s) {
    const auto resume = [&](std::uint32_t at) __attribute__((always_inline)) {
      if (servers_.go_on_sharing(live_, at, t)) calendar_.push(track.servers[at].next, at);
    };
    std::uint32_t r = kNone;
    bool several = false;
    servers_.complete(live_, s, t, [&](std::uint32_t ended) __attribute__((always_inline)) {
      if (r != kNone) [[unlikely]] {
        mark_finished(r);
        several = true;
      }
      r = ended;
    });
    servers_.change_work(s, t, 0);
    if (several) [[unlikely]] {
      mark_finished(r);
      pending_.push_back(s);
      return settle();
    }
    if (r != kNone) {
      Replica& replica = track.pool[r];
      Replica& other = track.pool[r ^ 1];
      Batch& batch = track.batches[replica.slot];
      const double response = t - replica.arrival;
      track.book(track.servers[other.server], t);
      const Withdrawal withdrawal = servers_.withdraw(live_, r ^ 1, t);
      servers_.change_work(other.server, t, 0 - withdrawal.left);
      batch.useful += replica.size;
      batch.wasted += withdrawal.service;
      batch.presence = batch.presence + response + response;
      other.state = State::kGone;
      close(replica, r & ~1U, batch, response);
      if (withdrawal.in_service) resume(other.server);
    }
    resume(s);
  }
};

}  // namespace replicaq
