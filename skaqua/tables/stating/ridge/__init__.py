"""The model under a ridge penalty: its scaling, its strength, and its reduction if it is wide."""
