#include "collection/settings.h"

#include <functional>

#include "state/contents.h"
#include "support/text.h"
#include "text/analyzer.h"

namespace vecmend {

CollectionOptions amended(CollectionOptions settings, const CollectionOptions& options) {
  const auto check_same = [](std::string_view name, const auto& kept, const auto& given,
                             auto show) {
    if (given && given != kept)
      throw InvalidArgument(
          text("the collection's ", name, " is ", show(*kept), ", not ", show(*given)));
  };
  check_same("dimension", settings.dim, options.dim, std::identity());
  check_same("metric", settings.metric, options.metric,
             [](Metric metric) { return to_string(metric); });
  check_same("storage", settings.storage, options.storage,
             [](Storage storage) { return to_string(storage); });
  if (options.recall) settings.recall = options.recall;
  if (options.keep_queries) settings.keep_queries = options.keep_queries;
  if (options.language) settings.language = Analyzer(*options.language).language();
  if (!(settings.recall > 0 && settings.recall <= 1))
    throw InvalidArgument(
        text("recall must be above 0 and at most 1, not ", settings.recall.value()));
  return settings;
}

CollectionOptions new_settings(const std::filesystem::path& folder,
                               const CollectionOptions& options) {
  if (!options.dim)
    throw InvalidArgument(
        text(folder.string(), ": there is no collection here; give dim to create one"));
  if (options.storage == Storage::kCodes)
    throw InvalidArgument("a collection's storage is float32, float16, quantized or disk");
  const Metric metric = options.metric.value_or(Metric::kCosine);
  const Index trial(*options.dim, metric);
  const Storage storage = options.storage.value_or(Storage::kFloat32);
  check_offered(storage);
  return amended({options.dim, metric, storage, 0.95, true, false, kDefaultLanguage}, options);
}

}  // namespace vecmend
