//! Ballista's scheduler, with nothing served but what clients and executors need.

use std::sync::Arc;
use std::time::Duration;

use ballista_core::config::{
    BALLISTA_ADAPTIVE_PLANNER_ENABLED, BALLISTA_CLIENT_GRPC_MAX_MESSAGE_SIZE,
    BALLISTA_CLIENT_IO_RETRIES_TIMES, BALLISTA_CLIENT_IO_RETRY_WAIT_TIME_MS,
    BALLISTA_SCHEDULER_MAX_PARTITIONS_PER_TASK, TaskSchedulingPolicy,
};
use ballista_core::extension::SessionConfigExt;
use ballista_core::serde::protobuf::scheduler_grpc_server::SchedulerGrpcServer;
use ballista_core::utils::default_session_builder;
use ballista_core::version::version_from_metadata;
use ballista_scheduler::cluster::BallistaCluster;
use ballista_scheduler::config::SchedulerConfig;
use ballista_scheduler::scheduler_process::create_scheduler;
use ballista_scheduler::scheduler_server::SchedulerServer;
use cordon_guard::{Error, Result, SqlState};
use datafusion::prelude::SessionConfig;
use datafusion_proto::protobuf::{LogicalPlanNode, PhysicalPlanNode};
use tonic::service::interceptor::InterceptedService;
use tonic::transport::server::TcpIncoming;
use tonic::{Code, Request, Status};

use crate::codec::Codec;
use crate::lease::{Leases, RENEWAL_INTERVAL};
use crate::network::MAX_MESSAGE_BYTES;
use crate::{Address, Network};

/// The answer to a client while nobody could run its job, which Ballista would queue for ever.
pub(crate) const NO_EXECUTOR: Code = Code::ResourceExhausted;
/// An executor reports every 5 seconds at the least.
const EXECUTOR_TIMEOUT: Duration = Duration::from_secs(12);

/// Takes queries, and hands their tasks to the executors that ask for work.
pub struct Scheduler {
    network: Network,
    incoming: TcpIncoming,
    address: Address,
}

impl Scheduler {
    /// Opens its port.
    pub async fn bind(address: &Address, network: Network) -> Result<Self> {
        let (incoming, address) = network.listen(address).await?;
        Ok(Self { network, incoming, address })
    }

    /// Where it listens.
    pub fn address(&self) -> &Address {
        &self.address
    }

    /// Serves until it is dropped.
    pub async fn run(self) -> Result<()> {
        let (config, network) = (self.config(), self.network.clone());
        let settings = Arc::new(move || settings(&network));
        let cluster = BallistaCluster::new_memory(
            self.address.to_string(),
            Arc::new(default_session_builder),
            settings,
        );
        let executors = cluster.cluster_state();
        let scheduler: SchedulerServer<LogicalPlanNode, PhysicalPlanNode> =
            create_scheduler(cluster, Arc::new(config)).await.map_err(stopped)?;
        let service = SchedulerGrpcServer::new(scheduler.clone())
            .max_encoding_message_size(MAX_MESSAGE_BYTES)
            .max_decoding_message_size(MAX_MESSAGE_BYTES);
        let leases = Arc::new(Leases::default());
        let heard = leases.clone();
        let admit = move |request: Request<()>| {
            heard.renew(request.metadata());
            let is_client = version_from_metadata(request.metadata()).is_some();
            match is_client && executors.executor_heartbeats().is_empty() {
                true => Err(Status::new(NO_EXECUTOR, "no executor is running")),
                false => Ok(request),
            }
        };
        let expire = async {
            loop {
                tokio::time::sleep(RENEWAL_INTERVAL).await;
                for job in leases.take_expired() {
                    let _ = scheduler.cancel_job(job.into()).await;
                }
            }
        };
        let serve = self
            .network
            .server()?
            .serve_with_incoming(InterceptedService::new(service, admit), self.incoming);
        tokio::select! {
            served = serve => served.map_err(stopped),
            never = expire => never,
        }
    }

    fn config(&self) -> SchedulerConfig {
        SchedulerConfig {
            external_host: self.address.host.clone(),
            bind_port: self.address.port,
            scheduling_policy: TaskSchedulingPolicy::PullStaged,
            executor_timeout_seconds: EXECUTOR_TIMEOUT.as_secs(),
            expire_dead_executor_interval_seconds: 1,
            // A job's files go when its lease ends, however long its client takes to read them.
            finished_job_data_clean_up_interval_seconds: 0,
            finished_job_state_clean_up_interval_seconds: 60,
            override_physical_codec: Some(Arc::new(Codec)),
            override_create_grpc_client_endpoint: Some(self.network.for_ballista()),
            use_tls: self.network.has_tls(),
            ..SchedulerConfig::default()
        }
    }
}

/// Ballista's own settings, to which each job adds its client's.
pub(crate) fn settings(network: &Network) -> SessionConfig {
    SessionConfig::new_with_ballista()
        .set_bool(BALLISTA_ADAPTIVE_PLANNER_ENABLED, false)
        .set_usize(BALLISTA_SCHEDULER_MAX_PARTITIONS_PER_TASK, 1)
        .set_usize(BALLISTA_CLIENT_GRPC_MAX_MESSAGE_SIZE, MAX_MESSAGE_BYTES)
        .set_usize(BALLISTA_CLIENT_IO_RETRIES_TIMES, 2)
        .set_usize(BALLISTA_CLIENT_IO_RETRY_WAIT_TIME_MS, 200)
        .with_ballista_use_tls(network.has_tls())
        .with_ballista_override_create_grpc_client_endpoint(network.for_ballista())
}

fn stopped(cause: impl std::fmt::Display) -> Error {
    Error::new(SqlState::Io, format!("the scheduler stopped: {cause}"))
}
