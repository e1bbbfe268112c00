//! One query on the cluster, from its submission to its last row.

use std::sync::Arc;
use std::time::{Duration, Instant};

use ballista_core::client::BallistaClient;
use ballista_core::extension::{BallistaConfigGrpcEndpoint, SessionConfigHelperExt};
use ballista_core::serde::protobuf::execute_query_params::Query;
use ballista_core::serde::protobuf::execute_query_result::Result as Submission;
use ballista_core::serde::protobuf::job_status::Status as Progress;
use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use ballista_core::serde::protobuf::{
    CancelJobParams, ExecuteQueryParams, GetJobStatusParams, PartitionLocation,
};
use ballista_core::version::insert_version_header;
use cordon_external::root_cause;
use cordon_guard::engine::{Batches, Bytes};
use cordon_guard::{Error, Result, SqlState};
use datafusion::execution::TaskContext;
use futures::{StreamExt, TryStreamExt, stream};
use tokio::time::{sleep, timeout};
use tokio_util::sync::{CancellationToken, DropGuard};
use tonic::transport::Channel;
use tonic::{Code, Request, Response, Status};

use super::Client;
use crate::failure::{lost, of_job};
use crate::lease::{self, RENEWAL_INTERVAL};
use crate::network::MAX_MESSAGE_BYTES;
use crate::scheduler::NO_EXECUTOR;

/// How long the scheduler may take over one request.
const PATIENCE: Duration = Duration::from_secs(8);
/// How long an executor that is just starting is waited for.
const START_UP: Duration = Duration::from_secs(3);
const SHORTEST_PAUSE: Duration = Duration::from_millis(2);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

/// Dropping it stops its tasks, and removes its files.
pub(super) struct Job {
    link: Link,
    _wanted: DropGuard,
}

#[derive(Clone)]
struct Link {
    client: Client,
    scheduler: SchedulerGrpcClient<Channel>,
    job_id: String,
}

impl Job {
    pub(super) async fn submit(client: Client, plan: Bytes, context: Arc<TaskContext>) -> Result<Self> {
        let query = ExecuteQueryParams {
            query: Some(Query::PhysicalPlan(plan)),
            settings: context.session_config().to_key_value_pairs(),
            ..Default::default()
        };
        let (mut scheduler, started) = (client.network.scheduler(&client.scheduler)?, Instant::now());
        let answer = loop {
            let mut request = Request::new(query.clone());
            insert_version_header(request.metadata_mut());
            match answer_to(scheduler.execute_query(request)).await {
                Err(status) if status.code() == NO_EXECUTOR && started.elapsed() < START_UP => {
                    sleep(LONGEST_PAUSE).await
                }
                answer => break answer.map_err(|status| client.unreachable(&status))?,
            }
        };
        let job_id = match answer.result {
            Some(Submission::Success(accepted)) => accepted.job_id,
            refusal => return Err(of_job(&format!("{refusal:?}"))),
        };
        let (link, unwanted) = (Link { client, scheduler, job_id }, CancellationToken::new());
        tokio::spawn(link.clone().hold_until(unwanted.clone()));
        Ok(Self { link, _wanted: unwanted.drop_guard() })
    }

    /// No row comes before all are computed.
    pub(super) async fn rows(mut self) -> Result<Batches> {
        let started = Instant::now();
        let mut parts = loop {
            match self.link.progress().await? {
                Some(Progress::Successful(job)) => break job.partition_location,
                Some(Progress::Failed(job)) => return Err(of_job(&job.error)),
                _ => sleep((started.elapsed() / 50).clamp(SHORTEST_PAUSE, LONGEST_PAUSE)).await,
            }
        };
        parts.retain(|part| part.partition_stats.as_ref().is_none_or(|written| written.num_rows != 0));
        let job = Arc::new(self);
        Ok(stream::iter(parts).then(move |part| job.clone().fetch(part)).try_flatten().boxed())
    }

    /// Fails unless it gets as many rows as the executor has written.
    async fn fetch(self: Arc<Self>, part: PartitionLocation) -> Result<Batches> {
        let (layout, network) = (part.layout(), &self.link.client.network);
        let (Some(executor), Some(id), Some(written)) =
            (part.executor_meta, part.partition_id, part.partition_stats)
        else {
            return Err(lost("the scheduler does not say where the rows are"));
        };
        let (host, port) = (&executor.host, u16::try_from(executor.port).map_err(lost)?);
        let endpoints = Some(Arc::new(BallistaConfigGrpcEndpoint::new(network.for_ballista())));
        let connecting =
            BallistaClient::try_new(host, port, MAX_MESSAGE_BYTES, network.has_tls(), endpoints, 1, 0, 0, 0);
        let mut holder = connecting.await.map_err(lost)?;
        let batches = holder
            .fetch_partition(&executor.id, &id.into(), part.file_id, layout, false)
            .await
            .map_err(lost)?;
        let counted =
            stream::try_unfold((batches, written.num_rows, self), |(mut batches, missing, job)| async move {
                match batches.try_next().await.map_err(lost)?.map(|batch| batch.into_parts()) {
                    Some((_, columns, rows)) => {
                        Ok(Some(((rows, columns), (batches, missing - rows as i64, job))))
                    }
                    None if missing == 0 => Ok(None),
                    None => Err(lost("an executor sent only a part of its rows")),
                }
            });
        Ok(counted.boxed())
    }
}

impl Link {
    async fn progress(&mut self) -> Result<Option<Progress>> {
        let mut request = Request::new(GetJobStatusParams { job_id: self.job_id.clone() });
        insert_version_header(request.metadata_mut());
        lease::mention(&self.job_id, request.metadata_mut());
        let answer = answer_to(self.scheduler.get_job_status(request)).await;
        let status = answer.map_err(|status| self.client.unreachable(&status))?.status;
        Ok(status.and_then(|status| status.status))
    }

    /// Renews the lease even while nobody reads, as with a cursor.
    async fn hold_until(mut self, unwanted: CancellationToken) {
        while timeout(RENEWAL_INTERVAL, unwanted.cancelled()).await.is_err() {
            let _ = self.progress().await;
        }
        let _ = answer_to(self.scheduler.cancel_job(CancelJobParams { job_id: self.job_id })).await;
    }
}

impl Client {
    fn unreachable(&self, status: &Status) -> Error {
        if status.code() == NO_EXECUTOR {
            return Error::new(SqlState::Unreachable, format!("the cluster at {self}: {}", status.message()))
                .with_hint(format!("start one with: cordon-cluster executor --scheduler {self}"));
        }
        let cause = std::error::Error::source(status)
            .map_or(status.message().into(), |cause| root_cause(cause).to_string());
        Error::new(SqlState::Unreachable, format!("the cluster's scheduler at {self} cannot be reached"))
            .with_detail(cause)
            .with_hint("check that it is running, and that both sides use the same TLS authority or none")
    }
}

async fn answer_to<T>(call: impl Future<Output = Result<Response<T>, Status>>) -> Result<T, Status> {
    let answer =
        timeout(PATIENCE, call).await.map_err(|_| Status::new(Code::DeadlineExceeded, "it does not answer"));
    Ok(answer??.into_inner())
}
