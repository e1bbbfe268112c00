//! The flags that send queries to a cluster.

use std::path::PathBuf;

use clap::Args;
use cordon::{Error, Options, Result, SqlState};

#[derive(Args)]
#[command(next_help_heading = "Cluster")]
pub(crate) struct ClusterArguments {
    /// Run queries over external files on the cluster whose scheduler is here
    #[arg(long, value_name = "HOST:PORT")]
    cluster: Option<String>,
    /// The cluster's TLS authority; any but a loopback address needs it
    #[arg(long, value_name = "FILE", requires_all = ["cluster", "cluster_cert", "cluster_key"])]
    cluster_ca: Option<PathBuf>,
    /// The certificate to show to the cluster, in PEM form
    #[arg(long, value_name = "FILE", requires = "cluster_ca")]
    cluster_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM form
    #[arg(long, value_name = "FILE", requires = "cluster_ca")]
    cluster_key: Option<PathBuf>,
}

impl ClusterArguments {
    #[cfg(feature = "cluster")]
    pub(crate) fn added_to(&self, mut options: Options) -> Result<Options> {
        use cordon_cluster::{Client, Network};
        let Some(scheduler) = &self.cluster else { return Ok(options) };
        let scheduler = scheduler.parse().map_err(|hint| {
            Error::new(SqlState::BadArgument, "--cluster is not an address").with_hint(hint)
        })?;
        let network = match (&self.cluster_ca, &self.cluster_cert, &self.cluster_key) {
            (Some(authority), Some(certificate), Some(key)) => {
                Network::with_tls(authority, certificate, key)?
            }
            _ => Network::default(),
        };
        options.cluster = Some(std::sync::Arc::new(Client::new(scheduler, network, options.partitions)?));
        Ok(options)
    }

    #[cfg(not(feature = "cluster"))]
    pub(crate) fn added_to(&self, options: Options) -> Result<Options> {
        let absent = || {
            Error::new(SqlState::Unsupported, "this cordon was built without --cluster")
                .with_hint("install it with --features cluster")
        };
        self.cluster.is_none().then_some(options).ok_or_else(absent)
    }
}
