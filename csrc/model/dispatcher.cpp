#include "model/dispatcher.hpp"

namespace replicaq {

Dispatcher::Dispatcher(const Model& model, const StreamKey& key)
    : hedger(model), user_rule(model.user_rule, key), model_(&model), policy_(model.rule) {
  if (std::holds_alternative<InTurn>(policy_)) turns_.resize(std::max(model.types.count(), 1U));
}

void Dispatcher::serialize(Archive& archive) {
  hedger.serialize(archive);
  // A Custom policy has neither memory nor random numbers.
  if (model_->calls_user() && !model_->user_rule.sizes_by_position) user_rule.serialize(archive);
  if (turns_.empty()) return;
  archive.array("rule.turn", turns_);
  for (std::uint32_t type = 0; type < turns_.size(); ++type) {
    Archive::require(turns_[type] < model_->usable_count(type), "rule.turn");
  }
}

}  // namespace replicaq
