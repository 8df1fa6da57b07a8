// Draws that the run itself calls for: retries, and replicas beyond those that a job came with.
// They have streams of their own, so the jobs of a seed stay the same.
#pragma once

#include <vector>

#include "model/model.hpp"
#include "model/offer.hpp"
#include "random/variates.hpp"

namespace replicaq {

class Redraw {
 public:
  Redraw(const Model& model, const StreamKey& key);

  double uniform() { return uniforms_.next(); }
  double backoff() { return backoffs_.next(); }
  // The size, at speed 1, of one more replica of a job.
  double size(double job_size);
  // New candidates and sizes for a job. They last until the next call.
  Offer offer(std::int64_t job, std::uint32_t type, double job_size);
  // Returns ask(), which draws and then calls the rule. If Ctrl-C stops the rule, the draws are
  // taken back, so that the same ones are made on resuming.
  [[gnu::always_inline]] auto undoing_if_interrupted(auto ask) {
    if (model_->user_rule.resumable) [[unlikely]] {
      remember();
    }
    try {
      return ask();
    } catch (...) {
      undo();
      throw;
    }
  }
  void serialize(Archive& archive);

 private:
  void draw_candidates(std::uint32_t type, std::uint32_t count);
  void remember();
  void undo();

  const Model* model_;
  Variates uniforms_, sizes_, slowdowns_, backoffs_;
  std::vector<Variates> remembered_;  // the first three of those, for undo()
  std::vector<std::uint32_t> deck_;   // in order between calls
  std::vector<std::uint32_t> swaps_, server_;
  std::vector<double> size_;
};

}  // namespace replicaq
