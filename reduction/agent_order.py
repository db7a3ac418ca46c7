"""Reduce the agents of a network whose graph another method has reduced."""

from dataclasses import replace

from reduction.analysis.agents import projected_agent
from reduction.errors import NotApplicable
from reduction.methods import small_gain
from reduction.methods.job import Job, Outcome
from reduction.networks.network import Network


def reduce_agents(job: Job, outcome: Outcome) -> Outcome:
    """By block projection if the agent is passive, and by small gain otherwise."""
    reduced = outcome.network
    if job.agent_order is None or reduced.agent.order <= job.agent_order or not isinstance(reduced, Network):
        return outcome
    if job.network.agent.is_passive:
        agent, way = (
            projected_agent(job.linear, job.agent_order),
            "block projection, which keeps them passive",
        )
    elif job.network.directed:
        raise NotApplicable("on a directed network only passive agents are reduced; drop --agent-order")
    else:
        agent, way = small_gain.run(replace(job, notes=[]), None).network.agent, "small gain"
    job.notes.append(f"The agents were reduced by {way}.")
    return replace(outcome, network=reduced.replace(agent=agent), h2_bound=None, hinf_bound=None)
