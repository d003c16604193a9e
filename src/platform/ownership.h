#pragma once

#include <filesystem>

namespace vecmend {

/// For root: gives all that root owns within a folder to that folder's owner. It follows no link.
/// On Windows a new file inherits its folder's access list, so there it does nothing.
void give_to_owner(const std::filesystem::path& folder);

}  // namespace vecmend
