// From the plain values of _simulation/run/spec.py to a Setup.
#include <pybind11/stl.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <string>

#include "bindings/bindings.hpp"
#include "event/pauses.hpp"
#include "run/run.hpp"

namespace replicaq::bindings {

namespace {

template <class Enum, std::size_t kCount>
Enum to_enum(const py::handle& name, const std::array<const char*, kCount>& names) {
  const auto found = std::ranges::find(names, name.cast<std::string>());
  if (found == names.end()) throw py::value_error("unknown name");
  return static_cast<Enum>(found - names.begin());
}

// The array must outlive the span, so it must need no conversion.
template <class T>
std::span<const T> borrow(const py::handle& values) {
  if (!py::isinstance<py::array_t<T, py::array::c_style>>(values))
    throw py::type_error("bad array");
  const auto array = py::reinterpret_borrow<py::array_t<T>>(values);
  return {array.data(), static_cast<std::size_t>(array.size())};
}

double to_number(const py::handle& value, double otherwise) {
  return value.is_none() ? otherwise : value.cast<double>();
}

void read_hedging(const py::dict& spec, Model& model) {
  const py::object dispatch = spec["dispatch"];
  if (dispatch.attr("hedge_delay").is_none()) return;
  model.hedging = {.active = true,
                   .delay = dispatch.attr("hedge_delay").cast<double>(),
                   .quantile = to_number(dispatch.attr("hedge_quantile"), 0),
                   .stagger = dispatch.attr("stagger").cast<bool>(),
                   .budget = to_number(dispatch.attr("budget"), kInfinity),
                   .burst = dispatch.attr("burst").cast<double>(),
                   .attempts = spec["attempts"].cast<std::uint32_t>(),
                   .group = spec["attempt_candidates"].cast<std::uint32_t>()};
  if (dispatch.attr("balancer").is_none()) model.rule = First();
}

void read_failures(const py::dict& spec, Model& model) {
  model.capacity = to_vector<std::uint32_t>(spec["capacity"]);
  if (!spec.contains("timeout")) return;
  model.timeout = {spec["timeout"].cast<double>(), spec["retries"].cast<std::uint32_t>(),
                   to_distribution(spec["backoff"]), spec["timeout_cancels"].cast<bool>()};
}

void read_policy(const py::dict& spec, Model& model) {
  const py::object dispatch = spec["dispatch"];
  const auto number = [&](const char* name) { return dispatch.attr(name).cast<double>(); };
  if (spec["user_rule"].is_none()) {
    const py::object placer = dispatch.attr("placer");
    model.rule =
        make_rule(placer.attr("rule").cast<std::string>(), placer.attr("parameter").cast<double>());
  } else {
    model.rule = Called();
    model.user_rule = to_user_rule(spec["user_rule"]);
  }
  const auto cancel = dispatch.attr("cancel").cast<std::string>();
  model.cancellation = {.needed = dispatch.attr("needed").cast<std::uint32_t>(),
                        .on_start = cancel == "start",
                        .delay = cancel == "complete" ? number("cancel_delay") : kInfinity,
                        .cost = number("cancel_cost"),
                        .first_patience = number("first_patience"),
                        .other_patience = number("other_patience")};
  model.refresh = spec["refresh"].cast<double>();
  read_hedging(spec, model);
}

void read_jobs(const py::dict& spec, Model& model) {
  model.interarrival = to_distribution(spec["gaps"]);
  if (spec["slotted"].cast<bool>()) model.arrivals = ArrivalProcess::kSlotted;
  model.slot = spec["slot"].cast<double>();
  model.service = to_distribution(spec["service"]);
  model.replicas = to_enum<Replicas>(spec["replicas"], std::array{"iid", "identical", "slowdown"});
  if (model.replicas == Replicas::kSlowdown) model.slowdown = to_distribution(spec["slowdown"]);
  if (spec.contains("trace_times")) {
    model.arrivals = ArrivalProcess::kTrace;
    model.trace = {borrow<double>(spec["trace_times"]), borrow<double>(spec["trace_sizes"]),
                   borrow<std::int64_t>(spec["trace_servers"]), spec["stretch"].cast<double>()};
  }
  if (spec.contains("type_first")) {
    model.types = {Alias(to_vector<double>(spec["type_shares"])),
                   to_vector<std::uint32_t>(spec["type_first"]),
                   to_vector<std::uint32_t>(spec["type_servers"]),
                   to_vector<double>(spec["type_speeds"]),
                   {},
                   {}};
    model.types.sort();
  }
}

void read_servers(const py::dict& spec, Model& model) {
  constexpr std::array kDisciplines{"fcfs",  "lcfs", "ros", "ps",  "las",
                                    "plcfs", "srpt", "lrf", "mrf", "priority"};
  model.servers = spec["servers"].cast<std::uint32_t>();
  model.speeds = to_vector<double>(spec["speeds"]);
  model.workers = to_vector<std::uint32_t>(spec["workers"]);
  if (spec.contains("pause_cycle")) {
    model.pauses = {to_distribution(spec["pause_every"]), to_distribution(spec["pause_length"]),
                    spec["pause_cycle"].cast<double>(), spec["pause_grid"].cast<double>(),
                    spec["pause_binary_grid"].cast<double>()};
  }
  model.initial = to_vector<double>(spec["initial"]);
  model.order_of = to_vector<std::uint32_t>(spec["order_of"]);
  for (const py::handle order : spec["orders"]) {
    model.orders.push_back({to_enum<Discipline>(order[py::int_(0)], kDisciplines),
                            to_vector<std::uint32_t>(order[py::int_(1)])});
  }
}

Options to_options(const py::dict& spec, std::uint32_t servers) {
  Options options{.origin = spec["origin"].cast<double>(),
                  .find_warmup = spec["find_warmup"].cast<bool>(),
                  .batch_width = spec["batch_width"].cast<double>(),
                  .sampled_servers = spec["sampled_servers"].cast<std::uint32_t>(),
                  .tail_shift = spec["tail_shift"].cast<std::uint32_t>(),
                  .summed_sizes = spec["summed_sizes"].cast<std::uint32_t>(),
                  .by_server = spec["by_server"].cast<bool>(),
                  .distributions_by_type = spec["laws_by_type"].cast<bool>(),
                  .log_jobs = spec["log_jobs"].cast<bool>(),
                  .log_replicas = spec["log_replicas"].cast<bool>(),
                  .stepped = spec["stepped"].cast<bool>(),
                  .snapshot_times = to_vector<double>(spec["snapshot_times"]),
                  .watched = to_vector<std::uint32_t>(spec["watched"]),
                  .column = {},
                  .most_members = spec["most_members"].cast<std::uint64_t>(),
                  .most_live = spec["most_live"].cast<std::uint64_t>(),
                  .most_logged = spec["most_logged"].cast<std::uint64_t>(),
                  .most_while_draining = spec["most_followed"].cast<std::uint64_t>()};
  if (!options.watched.empty()) options.column.assign(servers, kNone);
  for (std::uint32_t i = 0; i < options.watched.size(); ++i) {
    options.column.at(options.watched[i]) = i;
  }
  return options;
}

std::shared_ptr<Setup> to_setup(const py::dict& spec) {
  auto setup = std::make_shared<Setup>();
  Model& model = setup->model;
  read_policy(spec, model);
  read_failures(spec, model);
  read_jobs(spec, model);
  read_servers(spec, model);
  model.candidates = spec["candidates"].cast<std::uint32_t>();
  model.rate = spec["rate"].cast<double>();
  model.service_time = spec["service_time"].cast<double>();
  setup->options = to_options(spec, model.servers);
  model.user_rule.resumable = setup->options.stepped && model.user_rule.interpreted != nullptr;
  setup->event_engine = spec["event_engine"].cast<bool>();
  return setup;
}

// Whether each server starts paused, and when that first changes.
std::vector<std::pair<bool, double>> pause_phases(const Setup& setup, const py::int_& seed,
                                                  std::uint64_t replication) {
  const PauseClocks clocks(setup.model, to_key(seed, replication));
  std::vector<std::pair<bool, double>> phases;
  for (std::uint32_t s = 0; clocks.active() && s < setup.model.servers; ++s) {
    phases.emplace_back(clocks[s].paused(), clocks[s].end);
  }
  return phases;
}

}  // namespace

void register_setup(py::module_& module) {
  py::class_<Setup, std::shared_ptr<Setup>>(module, "Setup")
      .def(py::init(&to_setup), py::arg("spec"), py::keep_alive<1, 2>());
  module.def("pause_phases", &pause_phases, py::arg("setup"), py::arg("seed"),
             py::arg("replication"));
}

}  // namespace replicaq::bindings
