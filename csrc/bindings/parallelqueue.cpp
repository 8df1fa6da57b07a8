// Runs of ParallelQueue models; see replicaq.parallelqueue._run. They keep the GIL, as Python's
// generator is shared with whatever else runs.
#include <array>
#include <charconv>
#include <string>

#include "bindings/bindings.hpp"
#include "parallelqueue/run.hpp"

namespace replicaq::bindings {

namespace {

namespace pq = parallelqueue;

py::object owned(PyObject* object) {
  if (object == nullptr) throw py::error_already_set();
  return py::reinterpret_steal<py::object>(object);
}

py::list list_of(std::span<const std::uint32_t> values) {
  py::list list(values.size());
  for (std::size_t i = 0; i < values.size(); ++i) list[i] = values[i];
  return list;
}

// From a replicaq.parallelqueue._laws.Variate.
std::optional<pq::Variate> to_variate(const py::handle& variate) {
  if (variate.is_none()) return std::nullopt;
  std::vector<double> arguments;
  for (const py::handle each : variate.attr("arguments")) arguments.push_back(each.cast<double>());
  return pq::Variate(variate.attr("name").cast<std::string>(), std::move(arguments));
}

// From random.getstate().
void load_state(pq::Generator& generator, const py::tuple& state) {
  std::vector<std::uint32_t> words;
  for (const py::handle word : state[1]) words.push_back(PyLong_AsUnsignedLong(word.ptr()));
  generator.set_state(words);
  if (!state[2].is_none()) generator.spare_normal = state[2].cast<double>();
  generator.log_gamma = [](double x) {
    return py::module_::import("math").attr("lgamma")(x).cast<double>();
  };
}

py::tuple saved_state(const pq::Generator& generator) {
  const auto& spare = generator.spare_normal;
  return py::make_tuple(3, py::tuple(list_of(generator.state())),
                        spare ? py::object(py::float_(*spare)) : py::none());
}

// Forwards to a replicaq.parallelqueue._host.Host.
class PythonHost final : public pq::Host {
 public:
  explicit PythonHost(const py::object& host)
      : host_(host), distributions_(host.attr("laws")), arguments_(host.attr("arguments")) {}

  double draw(pq::Draw which) override {
    const auto index = static_cast<py::ssize_t>(which);
    const py::object value = owned(PyObject_CallOneArg(PyTuple_GetItem(distributions_.ptr(), index),
                                                       PyTuple_GetItem(arguments_.ptr(), index)));
    if (fractional_ && PyFloat_Check(value.ptr())) return PyFloat_AsDouble(value.ptr());
    const auto time = host_.attr("as_time")(index, value).cast<double>();
    fractional_ = !host_.attr("whole").cast<bool>();
    return time;
  }
  void refuse(pq::Draw which, double value) override {
    host_.attr("refuse")(static_cast<int>(which), value);
  }
  void resized(std::span<const pq::QueueSize> queues) override {
    const py::object resize = host_.attr("resize");
    for (const pq::QueueSize& queue : queues) resize(queue.server, queue.waiting, queue.busy);
  }
  void arrived(std::int64_t job, std::span<const std::uint32_t> candidates) override {
    host_.attr("arrived")(job, list_of(candidates));
  }
  void routed(std::span<const std::uint32_t> choices, std::uint32_t choice) override {
    host_.attr("routed")(list_of(choices), choice);
  }
  void report(const pq::ReplicaEvent& event) override {
    host_.attr("report")(event.kind, event.job, event.server, event.arrival, event.start,
                         event.size);
  }

 private:
  py::object host_;
  py::tuple distributions_, arguments_;
  bool fractional_ = false;  // the host knows that times are floats
};

py::object job_name(std::int64_t job) {
  std::array<char, 24> text{'J', 'o', 'b', '0'};
  const char* end = std::to_chars(&text[job < 9 ? 4 : 3], &text.back(), job + 1).ptr;
  py::object name = owned(PyUnicode_New(end - text.data(), 127));
  std::memcpy(PyUnicode_DATA(name.ptr()), text.data(), end - text.data());
  return name;
}

void put(const py::handle& table, const py::handle& key, const py::handle& value) {
  if (PyDict_SetItem(table.ptr(), key.ptr(), value.ptr()) != 0) throw py::error_already_set();
}

// Empties the job log into the dicts of JobTotal, JobTime and ReplicaSets; each may be None.
void hand_over(pq::Run& run, const py::object& totals, const py::object& times,
               const py::object& sets, bool whole) {
  const pq::JobLog& log = run.job_log;
  const py::str entry_key("entry");
  const py::str exit_key("exit");
  const py::str choices_key("choices");
  const auto time = [whole](double value) {
    return owned(whole || value == 0 ? PyLong_FromDouble(value) : PyFloat_FromDouble(value));
  };
  std::span choices(log.choices);
  for (const pq::Routing& routing : log.routings) {
    const py::dict row;
    put(row, choices_key, list_of(choices.first(routing.choices)));
    put(row, entry_key, time(routing.arrival));
    put(sets, job_name(routing.job), row);
    choices = choices.subspan(routing.choices);
  }
  for (const pq::Completion& done : log.completions) {
    const py::object name = job_name(done.job);
    if (!totals.is_none()) {
      const double total = done.departure - done.arrival;
      put(totals, name, whole ? time(total) : py::float_(total));
    }
    if (!times.is_none()) {
      const py::dict row;
      put(row, entry_key, time(done.arrival));
      put(row, exit_key, time(done.departure));
      put(times, name, row);
    }
    if (!sets.is_none()) sets[name][exit_key] = time(done.departure);
  }
  run.job_log.clear();
}

std::unique_ptr<pq::Run> make_scripted_run(const py::object& plan) {
  return std::make_unique<pq::Run>(pq::Settings{
      .servers = plan.attr("servers").cast<std::uint32_t>(),
      .candidates = plan.attr("candidates").cast<std::uint32_t>(),
      .replicates = plan.attr("replicates").cast<bool>(),
      .threshold = plan.attr("threshold").cast<double>(),
      .horizon = plan.attr("horizon").cast<double>(),
      .jobs = plan.attr("jobs").cast<std::uint64_t>(),
      .most_live = plan.attr("most_live").cast<std::uint64_t>(),
      .interarrival = to_variate(plan.attr("gap")),
      .size = to_variate(plan.attr("size")),
      .rate = plan.attr("rate").cast<double>(),
      .service_time = plan.attr("service_time").cast<double>(),
      .logs_queues = plan.attr("logs_queues").cast<bool>(),
      .logs_routings = plan.attr("logs_routings").cast<bool>(),
      .logs_completions = plan.attr("logs_completions").cast<bool>(),
      .watched = plan.attr("watched").cast<bool>(),
      .printed = plan.attr("printed").cast<bool>(),
  });
}

py::tuple python_variates(const py::object& variate, const py::tuple& state, std::size_t count) {
  pq::Generator generator;
  load_state(generator, state);
  py::list values;
  if (const auto draw = to_variate(variate)) {
    while (values.size() < count) values.append((*draw)(generator));
  }
  return py::make_tuple(values, saved_state(generator));
}

}  // namespace

void register_parallelqueue(py::module_& module) {
  module.def("python_variates", &python_variates, py::arg("variate"), py::arg("state"),
             py::arg("count"));
  py::class_<pq::Run>(module, "ScriptedRun")
      .def(py::init(&make_scripted_run), py::arg("plan"))
      .def(
          "set_state",
          [](pq::Run& run, const py::tuple& state) { load_state(run.generator, state); },
          py::arg("state"))
      .def("state", [](const pq::Run& run) { return saved_state(run.generator); })
      .def(
          "borrow",
          [](pq::Run& run, const py::object& getrandbits) {
            run.generator.borrow([getrandbits, bits = py::int_(32)] {
              const py::object word = owned(PyObject_CallOneArg(getrandbits.ptr(), bits.ptr()));
              return word.cast<std::uint32_t>();
            });
          },
          py::arg("getrandbits"))
      .def(
          "advance",
          [](pq::Run& run, const py::object& host) {
            PythonHost forwarder(host);
            return static_cast<int>(run.advance(forwarder));
          },
          py::arg("host"))
      .def("hand_over", &hand_over, py::arg("totals"), py::arg("times"), py::arg("sets"),
           py::arg("whole"))
      .def("take_queue_log",
           [](pq::Run& run) {
             pq::QueueLog& log = run.queue_log;
             return py::make_tuple(move_as<double>(log.times), move_as<std::int64_t>(log.ends),
                                   move_as<std::int32_t>(log.changes));
           })
      .def_property_readonly("now", &pq::Run::now)
      .def_property_readonly("arrivals", &pq::Run::arrivals);
}

}  // namespace replicaq::bindings
