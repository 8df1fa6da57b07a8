"""The description of a system: size laws, policies, disciplines and job types."""
