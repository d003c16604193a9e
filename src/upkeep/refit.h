#pragma once

// New codes come in three steps: a sample is drawn, a codec is fitted to it, and every vector is
// encoded again. The first and the last are jobs. The fit cannot be cut into slices.

#include <memory>
#include <optional>

#include "platform/background_task.h"
#include "platform/slice.h"
#include "state/state.h"
#include "storage/codec_fit.h"

namespace vecmend {

/// Encodes every vector with the codec, and publishes the codes; none, if it is null.
Job adopt_codec(Slice& slice, State& state, std::shared_ptr<const Codec> codec);

/// One refit, from its sample to its codes.
class Refit {
 public:
  /// Sees to the bits of quantized storage. Draws from the log, and from the stored vectors
  /// together with `incoming`. Then it fits the codec, in the background unless the slice is
  /// unlimited.
  Job begin(Slice& slice, State& state, VectorsView incoming = {});

  /// Tells it of the work that a write has done meanwhile.
  void note_work(WorkUnits units) { waited_ += units; }

  /// Whether writes have done so much work that the fit has had ample time. Adopting it then, and
  /// not when it happens to end, keeps the result the same from run to run.
  [[nodiscard]] bool is_due() const;
  [[nodiscard]] bool is_fitted() { return !task_ || task_->is_done(); }

  /// Waits for the fit if it must, and adopts the codec.
  Job finish(Slice& slice, State& state);

 private:
  /// Shared with the background task.
  struct Fit {
    FitSample sample;
    std::shared_ptr<const Codec> codec;
  };

  void fit_in_background();

  std::shared_ptr<Fit> fit_ = std::make_shared<Fit>();
  std::optional<BackgroundTask> task_;
  UpkeepCounters counters_at_start_;
  std::size_t size_ = 0;
  WorkUnits cost_ = 0;
  WorkUnits waited_ = 0;
};

}  // namespace vecmend
