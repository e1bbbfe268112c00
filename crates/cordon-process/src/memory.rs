//! The address space that `ulimit -v` or the like leaves to the process.

/// Stacks take up to half, and a buffer is counted only once it has doubled, beside its old copy.
const SHARES: usize = 8;

/// `wanted` bytes, or as many as one use can be allowed without the allocator failing, which ends the process.
pub fn memory_ration(wanted: usize) -> usize {
    address_space().map_or(wanted, |space| wanted.min(space / SHARES))
}

#[cfg(target_os = "linux")]
pub(crate) fn address_space() -> Option<usize> {
    use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};
    let (limit, _) = getrlimit(Resource::RLIMIT_AS).ok()?;
    usize::try_from(limit).ok().filter(|_| limit != RLIM_INFINITY)
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn address_space() -> Option<usize> {
    None
}
