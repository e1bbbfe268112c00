//! Serves a Cordon database to PostgreSQL's clients.
//!
//! ```no_run
//! use cordon::Database;
//! use cordon_server::{Config, Server};
//!
//! # #[tokio::main] async fn main() -> cordon::Result<()> {
//! let server = Server::bind(Database::open("clinic.db")?, "127.0.0.1:5433", Config::default()).await?;
//! server.run(async { drop(tokio::signal::ctrl_c().await) }).await;
//! # Ok(()) }
//! ```
//!
//! It knows no rule. Each client gets a [`cordon::Session`] of its own, and all that it sends goes there.
//!
//! # The way of a client
//!
//! 1. `server` accepts it, and `lobby` gives it a seat among those that have not logged in.
//! 2. `startup` agrees on TLS and has the library check the password. `roster` counts it in.
//! 3. `wire` cuts its bytes into messages, and checks the layout of each before pgwire decodes it.
//! 4. `connection` answers them, with `values` to turn Arrow's columns into PostgreSQL's fields and back.
//!    It takes a batch from the library only when the client has taken the one before.

mod config;
mod connection;
mod failure;
mod lobby;
mod roster;
mod server;
mod startup;
mod tls;
mod values;
mod wire;

pub use config::Config;
pub use server::Server;
pub use tls::Tls;
