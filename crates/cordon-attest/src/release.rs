//! The server's side of the exchange.

use std::io::{Read, Write};
use std::time::SystemTime;

use arrow::datatypes::SchemaRef;
use cordon_policy::usage::Tee;

use crate::channel::{Channel, FreshKey, Table};
use crate::{Application, Collateral, Decryptor, Digest, Encryptor, Error, Nonces, PublicKey, Receipt};
use crate::{Result, Verifier, binding};

/// Proof that an enclave with these measurements has just made this request. Whether it may have
/// the data is for the policy to say.
pub struct Release {
    channel: Channel,
    tee: Tee,
    request: String,
    collateral: Collateral,
}

/// Proof that the enclave that was given the data has attested to some tables.
pub struct Results {
    channel: Channel,
    tables: Vec<Digest>,
}

impl Release {
    /// Checks an application from `role`, which has logged in. Its nonce is spent whatever happens.
    pub fn admit(
        application: Application,
        role: &str,
        nonces: &Nonces,
        verifier: &Verifier,
        now: SystemTime,
    ) -> Result<Self> {
        let Application { request, nonce, public_key, quote, collateral } = application;
        nonces.redeem(&nonce, role, now)?;
        let verified = verifier.verify(&quote, &collateral, now)?;
        if verified.report_data != binding::of_request(&public_key, &nonce, role, &request) {
            return Err(Error::Binding);
        }
        let key = FreshKey::generate()?;
        let server = key.public();
        let channel = key.agree(&public_key, verified.report_data, server)?;
        Ok(Self { channel, tee: verified.tee, request, collateral })
    }

    /// The verified measurements.
    pub fn tee(&self) -> &Tee {
        &self.tee
    }

    /// The request, exactly as the quote binds it.
    pub fn request(&self) -> &str {
        &self.request
    }

    /// What the worker needs in order to read the tables.
    pub fn server_key(&self) -> PublicKey {
        self.channel.server
    }

    /// Starts the table that the worker will receive under this number.
    pub fn send<W: Write>(&self, number: usize, schema: SchemaRef, writer: W) -> Result<Encryptor<W>> {
        Encryptor::new(&self.channel, Table::Released(number), schema, writer)
    }

    /// Checks the worker's receipt, which ends the release.
    pub fn accept(self, receipt: Receipt, verifier: &Verifier, now: SystemTime) -> Result<Results> {
        let verified = verifier.verify(&receipt.quote, &self.collateral, now)?;
        if verified.tee != self.tee {
            return Err(Error::OtherEnclave);
        }
        if verified.report_data
            != binding::of_results(&self.channel.request, &self.channel.server, &receipt.tables)
        {
            return Err(Error::Binding);
        }
        Ok(Results { channel: self.channel, tables: receipt.tables })
    }
}

impl Results {
    /// Reads the table that the worker sent under this number. `reader` must end where it does.
    pub fn receive<R: Read>(&self, number: usize, reader: R) -> Result<Decryptor<R>> {
        let attested = self.tables.get(number).ok_or(Error::Binding)?;
        Decryptor::new(&self.channel, Table::Returned(number), Some(*attested), reader)
    }
}
