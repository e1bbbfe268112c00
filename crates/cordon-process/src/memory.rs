//! The address space that `ulimit -v` or the like leaves to the process.

/// Stacks take up to half. A buffer is counted only once it has doubled, and with all its earlier sizes,
/// whose addresses the allocator keeps, it then takes four shares. Two more are for the gaps between them.
const SHARES: usize = 12;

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
