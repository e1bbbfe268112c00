//! Ballista's executor, which asks the scheduler for tasks and serves the rows that they wrote.

mod cancel;
mod pace;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use arrow_flight::flight_service_server::FlightServiceServer;
use ballista_core::serde::protobuf::ExecutorRegistration;
use ballista_core::serde::protobuf::executor_grpc_server::ExecutorGrpcServer;
use ballista_core::serde::scheduler::{ExecutorOperatingSystemSpecification, ExecutorSpecification};
use ballista_core::{BALLISTA_PROTOCOL_VERSION, ids};
use ballista_executor::execution_loop::poll_loop;
use ballista_executor::executor::Executor as Tasks;
use ballista_executor::flight_service::BallistaFlightService;
use ballista_executor::health::ExecutorHealth;
use cordon_guard::{Error, Result, SqlState};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use tempfile::TempDir;
use tokio::time::{sleep, timeout};

use self::cancel::Cancellations;
use self::pace::Pace;
use crate::codec::{Codec, ENGINE};
use crate::network::MAX_MESSAGE_BYTES;
use crate::scheduler::settings;
use crate::{Address, Network};

/// How long a scheduler that is started at the same time is waited for.
const START_UP: Duration = Duration::from_secs(10);

/// How to run an executor.
pub struct Executor<'a> {
    /// Whom it asks for tasks.
    pub scheduler: &'a Address,
    /// Where it serves their rows.
    pub listen: &'a Address,
    /// The host under which the others reach it, if that is not the one in `listen`.
    pub advertise: Option<&'a str>,
    /// How it connects, and is connected to.
    pub network: Network,
    /// How many tasks it runs at once.
    pub tasks: usize,
    /// What they may hold together, before they spill or fail.
    pub memory_bytes: usize,
    /// Where it makes a private folder for rows on their way between stages.
    pub work_dir: &'a Path,
    /// Hears when it is ready, and of each job in which it has a part.
    pub log: fn(&str),
}

impl Executor<'_> {
    /// Works until it is dropped, which removes its files.
    pub async fn run(self) -> Result<()> {
        let scheduler = self.network.scheduler(self.scheduler)?;
        let (incoming, address) = self.network.listen(self.listen).await?;
        let (folder, pace, health) =
            (self.private_folder()?, Arc::new(Pace::new(self.log)), ExecutorHealth::new());
        let tasks = Arc::new(self.tasks(&address, folder.path(), pace.clone())?);
        let rows = FlightServiceServer::new(BallistaFlightService::new(tasks.work_dir.clone()))
            .max_encoding_message_size(MAX_MESSAGE_BYTES);
        let services = self
            .network
            .server()?
            .add_service(rows)
            .add_service(ExecutorGrpcServer::new(Cancellations(tasks.clone())));
        let work = poll_loop(
            scheduler,
            tasks,
            Codec::for_ballista(),
            Some(pace.signal.clone()),
            None,
            health.clone(),
        );
        let announce = async {
            self.await_scheduler(&health).await?;
            (self.log)(&format!("listening on {address}"));
            pace.keep().await;
            Ok(())
        };
        tokio::select! {
            served = services.serve_with_incoming(incoming) => served.map_err(stopped),
            worked = work => worked.map_err(stopped),
            announced = announce => announced,
        }
    }

    fn tasks(&self, address: &Address, folder: &Path, pace: Arc<Pace>) -> Result<Tasks> {
        let host = self.advertise.unwrap_or(&address.host);
        self.network.check(host)?;
        if ["0.0.0.0", "[::]"].contains(&host) {
            return Err(Error::new(
                SqlState::BadArgument,
                format!("the others cannot reach this executor at {host}"),
            )
            .with_hint("give the name in its certificate with --advertise"));
        }
        let registration = ExecutorRegistration {
            id: ids::new_instance_id(),
            host: Some(host.into()),
            port: address.port.into(),
            grpc_port: address.port.into(),
            specification: Some(ExecutorSpecification::default().with_vcores(self.tasks as u32).into()),
            os_info: Some(ExecutorOperatingSystemSpecification::default().into()),
            ballista_protocol_version: BALLISTA_PROTOCOL_VERSION,
        };
        let runtime = RuntimeEnvBuilder::from_runtime_env(ENGINE.runtime_env())
            .with_memory_limit(self.memory_bytes, 1.0)
            .with_temp_file_path(folder)
            .build_arc()?;
        let settings = settings(&self.network);
        Ok(Tasks::with_default_execution_engine(
            registration,
            &folder.to_string_lossy(),
            Arc::new(move |_| Ok(runtime.clone())),
            Arc::new(move || settings.clone()),
            Arc::new((&*ENGINE).into()),
            pace,
            self.tasks,
        ))
    }

    fn private_folder(&self) -> Result<TempDir> {
        let mut folder = tempfile::Builder::new();
        #[cfg(unix)]
        folder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
        folder.prefix("cordon-executor-").tempdir_in(self.work_dir).map_err(|cause| {
            Error::new(
                SqlState::Io,
                format!("cannot make a folder in {}: {}", self.work_dir.display(), cause.kind()),
            )
            .with_hint("name another with --work-dir")
        })
    }

    async fn await_scheduler(&self, health: &ExecutorHealth) -> Result<()> {
        let registered = async {
            while !health.is_ready() {
                sleep(Duration::from_millis(10)).await;
            }
        };
        timeout(START_UP, registered).await.map_err(|_| {
            Error::new(
                SqlState::Unreachable,
                format!("the scheduler at {} cannot be reached", self.scheduler),
            )
            .with_hint("check that it is running, and that both sides use the same TLS authority or none")
        })
    }
}

fn stopped(cause: impl std::fmt::Display) -> Error {
    Error::new(SqlState::Io, format!("the executor stopped: {cause}"))
}
