#pragma once

#include <nanobind/nanobind.h>

namespace vecmend::python {

void bind_collection(nanobind::module_& module);

}  // namespace vecmend::python
