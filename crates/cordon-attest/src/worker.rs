//! The enclave's side of the exchange.

use std::io::{Read, Write};

use arrow::datatypes::SchemaRef;

use crate::binding::{self, ReportData};
use crate::channel::{Channel, FreshKey, Table};
use crate::{
    Application, Collateral, Decryptor, Digest, Encryptor, Nonce, Platform, PublicKey, Receipt, Result,
};

/// A worker that has asked for data. Its secret key never leaves it.
pub struct Applicant {
    key: FreshKey,
    request: ReportData,
}

/// A worker that one server has answered.
pub struct Worker(Channel);

impl Applicant {
    /// Makes a fresh key, and the application to send. `role` is the one that asked for `nonce`.
    pub fn apply(
        role: &str,
        request: String,
        nonce: Nonce,
        platform: &Platform,
        collateral: Collateral,
    ) -> Result<(Self, Application)> {
        let key = FreshKey::generate()?;
        let public_key = key.public();
        let bound = binding::of_request(&public_key, &nonce, role, &request);
        let application =
            Application { request, nonce, public_key, quote: platform.quote(&bound)?, collateral };
        Ok((Self { key, request: bound }, application))
    }

    /// Takes the server's answer. It can take only one, so results go back only to the data's sender.
    pub fn admitted(self, server_key: PublicKey) -> Result<Worker> {
        self.key.agree(&server_key, self.request, server_key).map(Worker)
    }
}

impl Worker {
    /// Reads the table that the server sent under this number. `reader` must end where it does.
    pub fn receive<R: Read>(&self, number: usize, reader: R) -> Result<Decryptor<R>> {
        Decryptor::new(&self.0, Table::Released(number), None, reader)
    }

    /// Starts a table to return. They are numbered from 0.
    pub fn send<W: Write>(&self, number: usize, schema: SchemaRef, writer: W) -> Result<Encryptor<W>> {
        Encryptor::new(&self.0, Table::Returned(number), schema, writer)
    }

    /// Attests to the returned tables, given in the order of their numbers.
    pub fn receipt(self, tables: Vec<Digest>, platform: &Platform) -> Result<Receipt> {
        let quote = platform.quote(&binding::of_results(&self.0.request, &self.0.server, &tables))?;
        Ok(Receipt { tables, quote })
    }
}
