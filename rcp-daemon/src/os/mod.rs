//! This process and the kernel that it runs on.

pub mod guardian;
pub mod kernel_parts;
pub mod ration;
pub mod signals;
#[doc(hidden)]
pub mod system;
