"""Reduce the agents of a network whose graph another method has reduced."""

from dataclasses import replace

from reduction.analysis.agents import projected_agent
from reduction.methods import small_gain
from reduction.methods.job import Job, Outcome


def reduce_agents(job: Job, outcome: Outcome) -> Outcome:
    """By block projection if the agent is passive, and by small gain otherwise."""
    if job.agent_order is None or outcome.network.agent.order <= job.agent_order:
        return outcome
    if job.network.agent.is_passive:
        agent, way = projected_agent(job, job.agent_order), "block projection, which keeps them passive"
    else:
        agent, way = small_gain.run(replace(job, notes=[]), None).network.agent, "small gain"
    job.notes.append(f"The agents were reduced by {way}.")
    return replace(outcome, network=outcome.network.replace(agent=agent), h2_bound=None, hinf_bound=None)
