//! Enclave quotes to verified measurements, and the release of data to an enclave.
//!
//! A [`Verifier`] checks an Intel SGX or TDX quote. The rest is one exchange between a server and a
//! worker in an enclave, without its transport:
//!
//! 1. The server [issues](Nonces::issue) a nonce to the role that has logged in.
//! 2. The worker's [`Applicant`] makes a fresh key, and an [`Application`] whose quote binds that
//!    key, the nonce, the role and the request.
//! 3. The server [admits](Release::admit) it, judges the request with the measurements, and
//!    [sends](Release::send) tables that only that key opens.
//! 4. The [`Worker`] sends tables back, and a [`Receipt`] whose quote binds them to the exchange.
//! 5. The server [accepts](Release::accept) that from the same enclave, and reads the [`Results`].
//!
//! There is one suite: X25519, HKDF-SHA-256, AES-256-GCM and SHA-256.
//!
//! This crate is a part of the `cordon` crate's implementation. Programs depend on that one.

#[cfg(all(feature = "test-root", not(debug_assertions)))]
compile_error!("the test-root feature lets anyone forge a quote, so it builds only with debug assertions");

mod binding;
mod channel;
mod error;
mod frames;
mod hex_bytes;
mod message;
mod nonce;
mod platform;
mod release;
mod stream;
#[cfg(feature = "test-root")]
pub mod test_root;
mod verify;
mod worker;

pub use error::{Error, Result};
pub use message::{Application, Digest, Nonce, PublicKey, Receipt};
pub use nonce::Nonces;
pub use platform::Platform;
pub use release::{Release, Results};
pub use stream::{Decryptor, Encryptor};
pub use verify::{Collateral, Verified, Verifier};
pub use worker::{Applicant, Worker};
