#include "platform/background_task.h"

#include <chrono>
#include <system_error>
#include <utility>

#include "platform/system.h"

namespace vecmend {

BackgroundTask::BackgroundTask(std::function<void()> task) : task_(std::move(task)) {
  start();
}

BackgroundTask::~BackgroundTask() {
  abandon_if_forked();
}

void BackgroundTask::start() {
  const auto packaged = std::make_shared<std::packaged_task<void()>>(task_);
  auto result = std::make_unique<std::future<void>>(packaged->get_future());
  try {
    os().start_thread([packaged] { (*packaged)(); }).detach();
  } catch (const std::system_error&) {
    (*packaged)();
  }
  result_ = std::move(result);
  process_ = os().process_id();
}

/// The lost thread may have been in the midst of setting the result, which is best not touched.
bool BackgroundTask::abandon_if_forked() {
  if (process_ == os().process_id()) return false;
  static_cast<void>(result_.release());  // NOLINT(bugprone-unused-return-value)
  return true;
}

bool BackgroundTask::is_done() {
  if (abandon_if_forked()) start();
  return result_->wait_for(std::chrono::seconds(0)) == std::future_status::ready;
}

void BackgroundTask::finish(const WorkOptions& work, std::string_view stage) {
  constexpr std::chrono::milliseconds kReportInterval{20};
  while (!is_done()) {
    result_->wait_for(kReportInterval);
    if (work.progress) work.progress(stage, 0, 1);
  }
  result_->get();
}

}  // namespace vecmend
